"""A slot through which code in ``ops`` finds the fused version of an operation.

The kernels are built on ``ops``, so ``ops`` cannot import them. The top of the package fills this
slot instead.
"""

from collections.abc import Callable
from typing import Any

Operation = Callable[..., Any]

providers: list[Callable[[str], Operation]] = []


def fastest(definition: Operation) -> Operation:
    """The fused operator of the same name, or with no provider the definition itself."""
    return providers[-1](definition.__name__) if providers else definition
