"""Step eight copies of the PettingZoo environment through SuperSuit."""

import numpy as np
import supersuit

import patrol_env

env = patrol_env.parallel_env("gdynia", units=2, pad=True)
copies = supersuit.concat_vec_envs_v1(supersuit.pettingzoo_env_to_vec_env_v1(env), 8)
copies.reset(seed=0)
rng, episodes = np.random.default_rng(0), 0
for _ in range(100):
    actions = rng.integers(copies.action_space.n, size=copies.num_envs)
    observations, _, terminated, _, _ = copies.step(actions)
    episodes += int(terminated.sum()) // len(env.possible_agents)
print(f"episodes: {episodes}")
print(f"distinct observations: {len(np.unique(observations, axis=0))}")
