"""Compile hot loops with Numba."""

from hypermatch_env.jit.internals import bind
from hypermatch_env.jit.kernels import inline_kernel, kernel, lean_kernel, macro

__all__ = ["bind", "inline_kernel", "kernel", "lean_kernel", "macro"]
