"""The `hindsight` trainer, which learns what waiting vertices are worth."""
