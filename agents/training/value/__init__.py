"""The `hindsight` trainer, which learns the value of the vertices that wait."""
