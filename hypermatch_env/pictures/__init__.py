"""Text and pictures of episodes and results."""
