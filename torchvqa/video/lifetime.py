"""Freeing FFmpeg's decoders, encoders and their threads as soon as an error ends their use.

PyAV has no way to close a codec: it lives, with its threads, until the last reference to it goes.
A traceback refers to the local variables of every function that the error passed through, so a
stored exception would keep the codec alive. A process that forks after that has the codec without
its threads, and hangs when the garbage collector frees it.
"""

import traceback
from collections.abc import Iterator
from contextlib import contextmanager, suppress


@contextmanager
def freeing_codecs() -> Iterator[None]:
    """Decorate a function that opens codecs, so that no error from it keeps one alive."""
    try:
        yield
    except BaseException as error:
        drop_locals(error)
        raise


def drop_locals(error: BaseException | None) -> None:
    """Clear the variables of this package's finished functions in an error and in its causes."""
    waiting, seen = [error], set()
    while waiting:
        if (current := waiting.pop()) is None or id(current) in seen:
            continue
        seen.add(id(current))
        waiting += [current.__cause__, current.__context__]
        for frame, _ in traceback.walk_tb(current.__traceback__):
            if frame.f_globals.get("__name__", "").startswith("torchvqa."):
                with suppress(RuntimeError):  # The function is still running.
                    frame.clear()
