"""The vector environment and the policy class for Stable-Baselines3."""
