"""What kernels on different threads need in order to talk, and Numba lacks on the CPU.

Each function is for kernels only, and takes a contiguous int64 array.
"""

from typing import Any

from numba import types
from numba.extending import intrinsic

NOTE_WORDS = 256
"""The length of an array for `post`."""


def _data(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    return context.make_array(signature.args[0])(context, builder, arguments[0]).data


def _entry(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    return builder.gep(_data(context, builder, signature, arguments), [arguments[1]])


def _note(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    kind = arguments[1].type
    if context.get_abi_sizeof(kind) > 8 * NOTE_WORDS:
        raise TypeError(f"{signature.args[1]} does not fit in NOTE_WORDS")
    return builder.bitcast(_data(context, builder, signature, arguments), kind.as_pointer())


def _update(operation: str, array: Any) -> Any:
    """The signature and the code of an intrinsic that changes an entry in one step."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        entry = _entry(context, builder, signature, arguments)
        return builder.atomic_rmw(operation, entry, arguments[2], "seq_cst")

    return types.int64(array, types.int64, types.int64), emit


@intrinsic
def atomic_add(typing: Any, array: Any, index: Any, amount: Any) -> Any:
    """Add to `array[index]` and return what it held."""
    return _update("add", array)


@intrinsic
def atomic_swap(typing: Any, array: Any, index: Any, value: Any) -> Any:
    """Set `array[index]` and return what it held."""
    return _update("xchg", array)


@intrinsic
def atomic_read(typing: Any, array: Any, index: Any) -> Any:
    """Read `array[index]`, and see all that was written before it was."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.load_atomic(_entry(context, builder, signature, arguments), "acquire", 8)

    return types.int64(array, types.int64), emit


@intrinsic
def post(typing: Any, note: Any, value: Any) -> Any:
    """Leave a tuple of arrays for `fetch`. Only their addresses go: keep the arrays alive."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        builder.store(arguments[1], _note(context, builder, signature, arguments))
        return context.get_dummy_value()

    return types.none(note, value), emit


@intrinsic
def fetch(typing: Any, note: Any, like: Any) -> Any:
    """What was last posted, which must have the type of `like`. For lean kernels only."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.load(_note(context, builder, signature, arguments))

    return like(note, like), emit
