"""The planner for a market that nobody has tuned for, and what it learns from the past."""
