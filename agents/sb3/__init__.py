"""What Stable-Baselines3 needs: a vector environment and a policy class."""
