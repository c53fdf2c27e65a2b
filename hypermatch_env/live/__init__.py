"""Run a policy on a live stream of requests, or replay an instance as one."""
