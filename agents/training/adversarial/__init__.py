"""The trainer of `score="worst"`, which learns a randomised agent against an adversary."""
