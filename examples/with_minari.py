"""Record a teacher's episodes as a Minari dataset: python examples/with_minari.py [EPISODES]"""

import sys

import gymnasium as gym
import minari
import numpy as np

from hypermatch_env import RecordRatio, Teacher

episodes = int(sys.argv[1]) if sys.argv[1:] else 50
env = RecordRatio(gym.make("HyperMatch-v0", decisions="deadline"), every_step=True)
env, teacher = minari.DataCollector(env, record_infos=True), Teacher("priced-reopt")
for seed in range(episodes):
    env.reset(seed=seed)
    while not env.step(teacher.action(env))[2]:
        pass

version = sum(name.startswith("hypermatch/priced-reopt-") for name in minari.list_local_datasets())
name = f"hypermatch/priced-reopt-v{version}"
env.create_dataset(name, algorithm_name="priced-reopt", description="A planner on HyperMatch-v0")
ratios = [episode.infos["ratio"][-1] for episode in minari.load_dataset(name)]
print(f"minari  {np.mean(ratios):.3f} over the {len(ratios)} episodes of {name}")
