"""The learners' settings."""

import importlib.util
from dataclasses import dataclass

from patrol_env import InputError
from patrol_env.errors import number, one_of, positive, whole

ALGORITHMS = ("ppo", "dqn", "recurrent-ppo")
NEEDS_RL = 'deep learners need the rl extra: run pip install ".[rl]" in the patrol-env checkout'


def rl_installed() -> bool:
    return all(
        importlib.util.find_spec(name) for name in ("torch", "stable_baselines3", "sb3_contrib")
    )


def require_rl() -> None:
    if not rl_installed():
        raise InputError(NEEDS_RL)


def between(pair: tuple[float, float], done: float) -> float:
    """The geometric path from a pair's first value to its last."""
    return float(pair[0] ** (1 - done) * pair[1] ** done)


@dataclass(frozen=True)
class Settings:
    """A pair moves from its first value to its last, over the steps or the time limit."""

    algorithm: str = "ppo"  #: masked PPO; for attackers also dqn or recurrent-ppo
    steps: int = 2_000_000  #: decisions, over all games
    games: int = 1024  #: played at once
    rollout: int = 16  #: decisions a game between updates
    batch: int = 4096  #: decisions a gradient step
    epochs: int = 2  #: passes over each rollout; for DQN, gradient steps
    layers: tuple[int, ...] = (64,)  #: hidden units
    learning_rate: tuple[float, float] = (2e-2, 1e-3)
    entropy: tuple[float, float] = (0.01, 0.0)  #: PPO's bonus; DQN's chance of a random action
    discount: float = 1.0
    gae_lambda: float = 0.8
    #: Added at the start to the logit for waiting. An attacker that begins by striking at once
    #: never learns that some moments are worth waiting for.
    reluctance: float = 5.0
    sharpness: tuple[float, float] = (4.0, 40.0)  #: of a defender's adaptive opponent
    revisions: tuple[float, float] = (2.0, 16.0)  #: over how many that opponent averages
    max_cycles: int = 1000  #: ticks an episode

    def __post_init__(self) -> None:
        one_of("algorithm", self.algorithm, ALGORITHMS)
        for name in ("steps", "games", "rollout", "batch", "epochs", "max_cycles"):
            whole(name, getattr(self, name))
        for name in ("layers", "learning_rate", "entropy", "sharpness", "revisions"):
            object.__setattr__(self, name, tuple(getattr(self, name)))
        positive("the learning rate", min(self.learning_rate))
        number("the discount", self.discount, 0, 1)

    @classmethod
    def attacker(cls, algorithm: str = "ppo") -> "Settings":
        """The defaults tuned for attackers."""
        if algorithm == "dqn":
            return cls("dqn", 1_500_000, 256, 4, 1024, 2, (64,), (3e-3, 5e-5), (1.0, 0.05), 0.999)
        if algorithm == "recurrent-ppo":
            return cls(algorithm, 1_000_000, 256, 32, 2048, 2, (32,), (1e-2, 1e-3), gae_lambda=0.95)
        return cls(algorithm)

    @classmethod
    def defender(cls) -> "Settings":
        """The defaults tuned for defenders."""
        return cls(
            "ppo", 5_000_000, 1024, 8, 2048, 1, (64,), (3e-3, 2e-5), (0.003, 0.001), 0.99, 0.9, 0.0
        )
