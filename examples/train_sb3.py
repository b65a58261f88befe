"""Attack a uniform walk with plain and with maskable PPO."""

from sb3_contrib import MaskablePPO
from stable_baselines3 import PPO

from patrol_agents import play
from patrol_baselines import evaluate
from patrol_env import Strategy, load_game
from patrol_env.sb3 import PatrolVecEnv

game = load_game("line:5", duration=4)
walk = Strategy.uniform(game)
print(f"random: {play(game, walk, 'random', episodes=4000).attacker_payoff:.3f}")
for algorithm in (PPO, MaskablePPO):
    env = PatrolVecEnv(game, num_envs=256, defender=walk, fast_forward=True)
    model = algorithm(
        "MlpPolicy", env, n_steps=16, batch_size=1024, n_epochs=4, learning_rate=5e-3, seed=0
    )
    model.learn(50_000)
    print(f"{algorithm.__name__}: {play(game, walk, model, episodes=4000).attacker_payoff:.3f}")
print(f"exact: {evaluate(game, walk).attacker_payoff:.3f}")
