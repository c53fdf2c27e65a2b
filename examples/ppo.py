"""PPO on a graph of the pool, in one file of plain PyTorch. Copy it, and change what you like.

    python examples/ppo.py --tasks random,haulage --track plain --seeds 0,1,2 -o ppo.json
    hypermatch compare ppo.json --against adaptive

It trains an agent for each task and seed, by the suite's protocol, and scores them on the suite.
"""

import argparse
from collections.abc import Iterator
from dataclasses import dataclass, fields

import gymnasium as gym
import numpy as np
import torch
from torch import Tensor, nn

from hypermatch_env import SUITES, Batched, SuiteResult, benchmark
from hypermatch_env.libraries import GraphBatch, graph_batch

TASKS = SUITES["v2"]
REWARDS = {"plain": "gain", "hindsight": "regret"}  # Only the second track may know the future.
ILLEGAL = -1e9  # This is the logit of an action that the mask forbids.


@dataclass
class Args:
    """The hyperparameters. Each is also a flag."""

    steps: int = 100_000  # the protocol's budget for one task and seed
    num_envs: int = 128  # One step of all these environments is a minibatch.
    num_steps: int = 16  # the steps of each environment in a rollout
    epochs: int = 3
    learning_rate: float = 6e-3  # It falls to 0 as the budget is spent.
    gamma: float = 0.97  # the discount for each arrival; a commit takes no time
    gae_lambda: float = 0.85  # also for each arrival
    clip: float = 0.2
    value_weight: float = 0.5
    entropy_weight: float = 0.02
    max_grad_norm: float = 0.5
    width: int = 32
    rounds: int = 4  # the rounds of belief propagation


def sum_by(values: Tensor, groups: Tensor, count: int) -> Tensor:
    """Add up the rows of `values` that belong to each of `count` groups."""
    return values.new_zeros(count, *values.shape[1:]).index_add_(0, groups, values)


def head(inputs: int, width: int, outputs: int) -> nn.Sequential:
    """A small network whose outputs start near 0."""
    last = nn.Linear(width, outputs)
    nn.init.normal_(last.weight, std=1e-3)
    nn.init.zeros_(last.bias)
    return nn.Sequential(nn.Linear(inputs, width), nn.ReLU(), last)


class Agent(nn.Module):
    """Prices each vertex, lets the edges compete for them, and rates each edge against waiting."""

    def __init__(self, task: str, args: Args) -> None:
        super().__init__()
        # The task's validation instances give the scale of its gains and of its features.
        sample, width = TASKS[task].validation_instances(), args.width
        gains = np.concatenate([x.gains for x in sample])
        features = [np.empty((x.n, 0)) if x.features is None else x.features for x in sample]
        features = np.concatenate(features, dtype=np.float32)
        self.register_buffer("mean", torch.from_numpy(features.mean(axis=0)))
        self.register_buffer("spread", torch.from_numpy(features.std(axis=0) + 1e-6))
        self.unit, self.d, self.rounds = float(gains[gains > 0].mean()), sample[0].d, args.rounds
        self.embed = nn.Linear(7 + features.shape[1], width)
        self.context = nn.Linear(width, width)
        self.vertex_head, self.edge_head = head(width, width, 5), head(7, width // 2, 1)
        self.vertex_critic, self.pool_critic = head(width + 3, width, 1), head(width, width, 1)
        self.log_scales = nn.Parameter(torch.zeros(2))

    def see(self, observations: dict[str, np.ndarray]) -> GraphBatch:
        """The observations as a graph of tensors."""
        return GraphBatch._make(map(torch.from_numpy, graph_batch(observations, self.unit)))

    def forward(self, graph: GraphBatch) -> tuple[Tensor, Tensor]:
        """The actions' log-probabilities, `[pools, actions]`, and the values, `[pools]`."""
        (vertex, edge), pools = graph.incidence, len(graph.units)
        vertices, edges = len(graph.vertices), len(graph.gains)
        time_left, ahead = graph.vertices[:, 0], graph.vertices[:, 1]
        features = (graph.features - self.mean) / self.spread
        inputs = 3 * graph.vertices.asinh() - 1, (time_left == 0)[:, None], features
        hidden = self.embed(torch.cat(inputs, dim=1)).relu()
        pooled = sum_by(hidden, graph.vertex_pool, pools) / self.d
        hidden = hidden + self.context(pooled).index_select(0, graph.vertex_pool)

        # A price is what a vertex may gain by waiting, so it is 0 if no arrival is ahead.
        outputs = self.vertex_head(hidden)
        outputs = torch.cat([outputs[:, :1] * ahead.sqrt()[:, None], outputs[:, 1:]], dim=1)
        members = sum_by(outputs.index_select(0, vertex), edge, edges)
        surplus = graph.gains - members[:, 0]
        coldness, sharpness = (3 * self.log_scales).exp() * torch.tensor([2.5, 3.0])
        log_odds, demand = self.compete(coldness * surplus, graph)
        margin = log_odds / coldness
        about = torch.stack([margin, surplus, graph.gains], dim=1).asinh()
        rating = margin + self.edge_head(torch.cat([members[:, 1:], about], dim=1))[:, 0]

        logits = torch.full((pools, 1 + int(graph.actions.max()) if edges else 1), ILLEGAL)
        logits[:, 0] = 0  # Waiting is always legal.
        logits[graph.edge_pool, graph.actions] = (sharpness * rating).where(graph.legal, ILLEGAL)

        with torch.no_grad():  # The critic is told how each vertex fares in the pool's matchings.
            chance = log_odds.sigmoid()
            share = chance * graph.gains / edge.bincount(minlength=edges)
            fares = sum_by(torch.stack([chance, share], dim=1)[edge], vertex, vertices)
            fares = torch.cat([fares, 0.4 * demand.log1p()[:, None]], dim=1)
        values = self.vertex_critic(torch.cat([hidden, fares], dim=1))
        values = sum_by(values, graph.vertex_pool, pools) / self.d**0.5 + self.pool_critic(pooled)
        return logits.log_softmax(dim=1), values[:, 0]

    def compete(self, scores: Tensor, graph: GraphBatch) -> tuple[Tensor, Tensor]:
        """Belief propagation over each pool's matchings, which weigh exp(their total score).

        Returns each edge's log odds of being in the matching, and the demand for each vertex.
        """
        vertex, edge = graph.incidence
        log_odds, tolls = scores, torch.zeros(len(vertex))  # An edge pays a toll to each member.
        for _ in range(self.rounds):
            bids = (log_odds.index_select(0, edge) + tolls).clamp(max=15).exp()
            demand = sum_by(bids, vertex, len(graph.vertices))
            tolls = tolls.lerp((demand.index_select(0, vertex) - bids).log1p(), 0.6)
            log_odds = scores - sum_by(tolls, edge, len(scores))
        return log_odds, demand

    @torch.no_grad()
    def act(self, observations: dict[str, np.ndarray]) -> Tensor:
        """The likeliest action for each observation."""
        return self(self.see(observations))[0].argmax(dim=1)


def train(task: str, track: str, seed: int, args: Args) -> Iterator[tuple[int, Agent]]:
    """Train on a task. After each rollout, yield the steps taken so far and the agent."""
    torch.manual_seed(seed)
    agent, shape = Agent(task, args), (args.num_steps, args.num_envs)
    optimiser = torch.optim.Adam(agent.parameters(), args.learning_rate, eps=1e-5, fused=True)
    options = {"decisions": TASKS[task].decisions, "reward": REWARDS[track]}
    envs = gym.make_vec(TASKS[task].env_id, args.num_envs, autoreset_mode="SameStep", **options)
    observations, info = envs.reset(seed=seed * args.num_envs)  # Environment i gets that seed + i.
    per_rollout = args.num_steps * args.num_envs

    for steps in range(0, args.steps, per_rollout):
        optimiser.param_groups[0]["lr"] = args.learning_rate * (1 - steps / args.steps)
        graphs, actions = [], torch.zeros(*shape, 1, dtype=torch.long)
        log_probs, values, rewards, arrivals, goes_on, advantages = torch.zeros(6, *shape)
        with torch.no_grad():
            for t in range(args.num_steps):
                graphs.append(agent.see(observations))
                policy, values[t] = agent(graphs[t])
                actions[t], before = policy.exp().multinomial(1), info["time"]
                log_probs[t] = policy.gather(1, actions[t])[:, 0]
                observations, reward, ended, _, info = envs.step(actions[t, :, 0].numpy())
                rewards[t] = torch.from_numpy(reward / agent.unit)
                goes_on[t] = torch.from_numpy(~ended)
                arrivals[t] = torch.from_numpy(np.where(ended, 1, info["time"] - before))

            # Time passes by arrivals, and not by decisions. To discount by decision would favour
            # the actions after which fewer decisions come.
            rewards -= arrivals * rewards.sum() / arrivals.sum().clamp(min=1)
            next_value, advantage = agent(agent.see(observations))[1], 0.0
            for t in reversed(range(args.num_steps)):
                discount = goes_on[t] * args.gamma ** arrivals[t]
                error = rewards[t] + discount * next_value - values[t]
                advantage = error + discount * args.gae_lambda ** arrivals[t] * advantage
                advantages[t], next_value = advantage, values[t]
            returns = advantages + values
            advantages = (advantages - advantages.mean()) / (advantages.std() + 1e-8)

        for _ in range(args.epochs):
            for t in torch.randperm(args.num_steps).tolist():
                policy, value = agent(graphs[t])
                ratio = (policy.gather(1, actions[t])[:, 0] - log_probs[t]).exp()
                clipped = ratio.clamp(1 - args.clip, 1 + args.clip)
                loss = -torch.min(ratio * advantages[t], clipped * advantages[t]).mean()
                loss += args.value_weight * (value - returns[t]).square().mean()
                loss += args.entropy_weight * (policy.exp() * policy).sum(dim=1).mean()
                optimiser.zero_grad()
                loss.backward()
                nn.utils.clip_grad_norm_(agent.parameters(), args.max_grad_norm, foreach=True)
                optimiser.step()
        yield steps + per_rollout, agent
    envs.close()


def train_and_score(task: str, track: str, seed: int, args: Args, name: str = "ppo") -> SuiteResult:
    """Train one agent, and play it on the task's fixed instances."""
    *_, (steps, agent) = train(task, track, seed, args)
    policy = {task: Batched(agent.act, decisions="deadline")}
    return benchmark(policy, name=name, track=track, steps=steps, seed=seed)


def numbers(text: str) -> list[int]:
    """Read whole numbers with commas between."""
    return [int(word) for word in text.split(",")]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--tasks", default="all", help="with commas between, or all")
    parser.add_argument("--track", choices=REWARDS, default="plain")
    parser.add_argument("--seeds", type=numbers, default="0,1,2,3,4", help="with commas between")
    parser.add_argument("--name", default="ppo", help="the method's name in the result")
    parser.add_argument("-o", "--output", default="ppo.json", help="the suite result")
    for field in fields(Args):
        flag = "--" + field.name.replace("_", "-")
        parser.add_argument(flag, type=field.type, default=field.default, help="%(default)s")
    given = parser.parse_args()
    args = Args(**{field.name: getattr(given, field.name) for field in fields(Args)})
    tasks = list(TASKS) if given.tasks == "all" else given.tasks.replace(",", " ").split()
    if args.steps < 1:
        parser.error("--steps must be at least 1")
    if unknown := [task for task in tasks if task not in TASKS]:
        parser.error(f"unknown task {unknown[0]!r}: the tasks are {', '.join(TASKS)}")

    torch.set_num_threads(1)  # The batches are too small for more threads to help.
    results = []
    for task in tasks:
        for seed in given.seeds:
            results.append(train_and_score(task, given.track, seed, args, given.name))
            [row] = results[-1].tasks
            print(
                f"{task}, seed {seed}: mean ratio {row.mean_ratio:.3f}, worst {row.worst_ratio:.3f}"
            )
        SuiteResult.join(results).save(given.output)
    print(SuiteResult.join(results))


if __name__ == "__main__":
    main()
