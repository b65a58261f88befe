"""PettingZoo, Gymnasium and Stable-Baselines3 faces of the batch simulator."""
