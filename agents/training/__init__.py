"""The three trainers, the loop that runs them, and the instances that they learn from."""
