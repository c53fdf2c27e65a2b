# The public names. Each is imported on first use, as most bring in torch.

from .agent import Agent as Agent
from .agent import load_agent as load_agent
from .agent import pretrained as pretrained
from .sb3.policy import HypergraphPolicy as HypergraphPolicy
from .sb3.saved import load_sb3 as load_sb3
from .sb3.saved import save_run as save_run
from .sb3.vec_env import HyperMatchVecEnv as HyperMatchVecEnv
from .training.curve import learning_curve as learning_curve
from .training.loop import train as train
from .training.seeds import train_seeds as train_seeds
from .training.seeds import train_tasks as train_tasks

POLICIES: dict
