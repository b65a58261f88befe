"""Train the attacker of the PettingZoo environment with TorchRL's PPO loss."""

import torch
from tensordict.nn import TensorDictModule
from torchrl.envs import PettingZooWrapper, check_env_specs
from torchrl.modules import MaskedCategorical, ProbabilisticActor
from torchrl.objectives import ClipPPOLoss

import patrol_env

torch.manual_seed(0)
both = patrol_env.parallel_env("gdynia", units=2)
check_env_specs(PettingZooWrapper(both, use_mask=True, categorical_actions=True, seed=0))

game = patrol_env.load_game("line:4", duration=2)
shuttle = patrol_env.Strategy.from_tour(game, [0, 1])  # leaves two targets open
source = patrol_env.parallel_env(game, defender=shuttle, warmup=0)
env = PettingZooWrapper(source, use_mask=True, categorical_actions=True, seed=0)
observation, action, mask = (("attacker", key) for key in ("observation", "action", "action_mask"))
size, actions = source.observation_space("attacker_0").shape[0], source.action_space("attacker_0").n
actor = ProbabilisticActor(
    TensorDictModule(torch.nn.Linear(size, int(actions)), [observation], ["logits"]),
    in_keys={"logits": "logits", "mask": mask},
    out_keys=[action],
    distribution_class=MaskedCategorical,
    return_log_prob=True,
)
critic = TensorDictModule(torch.nn.Linear(size, 1), [observation], [("attacker", "value")])
loss = ClipPPOLoss(actor, critic, entropy_bonus=False)
ends = {key: ("attacker", key) for key in ("reward", "done", "terminated", "value")}
loss.set_keys(action=action, **ends)
loss.make_value_estimator(gamma=0.95, lmbda=0.9)
optimiser = torch.optim.Adam(loss.parameters(), 0.1)

for update in range(8):
    with torch.no_grad():
        batch = env.rollout(120, actor, break_when_any_done=False)
        loss.value_estimator(batch, params=loss.critic_network_params)
    for _ in range(8):
        terms = loss(batch)
        optimiser.zero_grad()
        (terms["loss_objective"] + terms["loss_critic"]).backward()
        optimiser.step()
    paid = batch["next", "attacker", "reward"].sum() / batch["next", "done"].sum()
    print(f"update {update}: {paid:.3f}")
