"""Train TorchRL's PPO with a mask, and score it: python examples/with_torchrl.py [STEPS]"""

import sys

import gymnasium as gym
import torch
from tensordict.nn import TensorDictModule
from torchrl.collectors import Collector
from torchrl.envs import GymWrapper
from torchrl.modules import MLP, MaskedCategorical, ProbabilisticActor, ValueOperator
from torchrl.objectives import ClipPPOLoss
from torchrl.objectives.value import GAE

from hypermatch_env import evaluate
from hypermatch_env.libraries import ForTorchRL

SOURCE, OPTIONS = "random:n=30,d=4", {"decisions": "deadline"}
steps = int(sys.argv[1]) if sys.argv[1:] else 30_000
torch.manual_seed(0)

base = ForTorchRL(gym.make("HyperMatch-v0", source=SOURCE, reward="regret", **OPTIONS))
env = GymWrapper(base, categorical_action_encoding=True)
env.set_seed(0)
size, actions = base.observation_space["observation"].shape[0], int(base.action_space.n)
logits = MLP(size, actions, num_cells=[64, 64])
actor = ProbabilisticActor(
    TensorDictModule(logits, ["observation"], ["logits"]),
    in_keys={"logits": "logits", "mask": "action_mask"},
    distribution_class=MaskedCategorical,
    return_log_prob=True,
)
critic = ValueOperator(MLP(size, 1, num_cells=[64, 64]))
advantage = GAE(gamma=0.9, lmbda=0.7, value_network=critic, average_gae=True)
loss = ClipPPOLoss(actor, critic)
optimiser = torch.optim.Adam(loss.parameters(), 2e-3)

for batch in Collector(env, actor, frames_per_batch=500, total_frames=steps):
    with torch.no_grad():
        advantage(batch)
    for _ in range(8):
        terms = loss(batch)
        optimiser.zero_grad()
        (terms["loss_objective"] + terms["loss_critic"] + terms["loss_entropy"]).backward()
        optimiser.step()


@torch.no_grad()
def torchrl(observation):
    scores = logits(torch.as_tensor(observation["observation"]))
    return int(
        scores.masked_fill(~torch.as_tensor(observation["action_mask"]), -torch.inf).argmax()
    )


print(evaluate(SOURCE, [torchrl, "patient"], env_options=OPTIONS, wrap=ForTorchRL))
