"""`train_attacker` and `train_defender`."""

import dataclasses
import hashlib
import json
import math
import os
from pathlib import Path
from typing import Any

from patrol_agents.adaptive import AdaptiveAttacker
from patrol_agents.deep.model import Model
from patrol_agents.deep.settings import Settings, require_rl
from patrol_agents.tabulate import to_strategy
from patrol_baselines.exact.evaluate import evaluate
from patrol_env import Game, InputError, LimitError, Plan, Strategy, Threat
from patrol_env.errors import whole
from patrol_env.files.games import game_document

_EXACT_STATES = 5000


def _identity(game: Game, settings: Settings, *rest: object) -> str:
    """A digest of all that a run depends on, but for how long it goes."""
    parts = game_document(game) | {"name": ""}, dataclasses.replace(settings, steps=1), *rest
    return hashlib.sha256(json.dumps(parts, default=repr).encode()).hexdigest()


def train_attacker(
    game: Game,
    defender: Any,
    threat: Threat | None = None,
    *,
    settings: Settings | None = None,
    seed: int = 0,
    time_limit: float | None = None,
    folder: str | os.PathLike[str] | None = None,
    progress: bool = False,
) -> Model:
    """Learn to attack any patrol from the observations that `threat` allows.

    `folder` receives the CSV and TensorBoard logs and a checkpoint, from which the same call resumes.
    """
    require_rl()
    from patrol_agents.deep import learners, loop

    threat, settings = threat or Threat(), settings or Settings.attacker()
    if threat.insider:
        raise InputError("a learner never sees the strategy's hidden state; use visibility full")
    options = {"defender": defender, "threat": threat}
    learner = learners.build(game, "attacker", settings, whole("the seed", seed, 0), options)
    opponent = defender.probabilities.tolist() if isinstance(defender, Strategy) else type(defender)
    identity = _identity(game, settings, threat, seed, opponent)
    run = loop.Run(identity, None if folder is None else Path(folder), time_limit, progress)
    return loop.train(Model(game, "attacker", threat, settings, learner), run)


def train_defender(
    game: Game,
    threat: Threat | None = None,
    *,
    attacker: AdaptiveAttacker | Plan | None = None,
    recent: int = 0,
    idle: bool = False,
    settings: Settings | None = None,
    goal: float = math.inf,
    seed: int = 0,
    time_limit: float | None = None,
    folder: str | os.PathLike[str] | None = None,
    progress: bool = False,
) -> Model:
    """PPO against an attacker that adapts, with one network for all units.

    The attacker defaults to full visibility over as many ticks as the defender remembers nodes.
    Where the policy is a small chain, the log has its exact worst case (against an insider, unless
    `threat` is given), the best weights are kept, and training stops once that reaches `goal`.
    """
    require_rl()
    from patrol_agents.deep import learners, loop

    settings = settings or Settings.defender()
    if settings.algorithm != "ppo":
        raise InputError(f"a defender must stay mixed, so it learns by ppo, not {settings.algorithm}")
    judged = threat or Threat("insider")
    watching = Threat("full", recent + 1, judged.launch) if judged.insider else judged
    opponent = attacker or AdaptiveAttacker(refresh=settings.games * 48, rate=0.5)
    options = {"attacker": opponent, "threat": watching, "reward": "margin", "recent": recent, "idle": idle}
    learner = learners.build(game, "defender", settings, whole("the seed", seed, 0), options)
    small = not isinstance(opponent, Plan)

    def exact_value(model: Model) -> float | None:
        nonlocal small
        try:
            return evaluate(game, to_strategy(model.patrol, max_states=_EXACT_STATES), judged).value if small else None
        except LimitError:
            small = False
            return None

    identity = _identity(game, settings, judged, seed, opponent, recent, idle)
    run = loop.Run(identity, None if folder is None else Path(folder), time_limit, progress, exact_value, goal)
    return loop.train(Model(game, "defender", watching, settings, learner, recent, idle), run)
