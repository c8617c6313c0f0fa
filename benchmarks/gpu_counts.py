"""What each metric asks of a GPU, counted without one: ``python -m benchmarks.gpu_counts``.

The metrics run on fake CUDA tensors, which have shapes and no values. Each tensor that an operator
or a kernel is given, or gives, counts once; so overlapping tiles are taken to meet in the cache.
These are counts, not timings.
"""

import argparse
import sys
import weakref
from collections.abc import Callable
from contextlib import ExitStack
from importlib import import_module
from typing import Any, NamedTuple
from unittest import mock

import torch
from torch import Tensor
from torch._subclasses import FakeTensorMode
from torch.utils._python_dispatch import TorchDispatchMode
from torch.utils._pytree import tree_leaves

from benchmarks.contenders import DEFAULT, make_metric, peer_function, peers_of
from torchvqa.cli.terminal import print_table
from torchvqa.kernels import dispatch

_FRAMES = 32  # The longest chunk that a GPU is given.
_NO_WORK = ("empty", "new_empty", "empty_like", "empty_strided", "_unsafe_view", "lift_fresh")
_ONLY_WRITE = ("new_zeros", "zeros_like", "ones_like", "full_like", "new_full", "new_ones")
_PICK = ("gather", "index", "index_select")


class Launch(NamedTuple):
    kernel: Any
    arguments: list[Any]  # With each tensor's type in its place.
    constants: dict[str, Any]


class Counts(TorchDispatchMode):
    """Bytes moved, launches, and the most bytes held at once beside the input."""

    def __init__(self) -> None:
        super().__init__()
        self.moved = self.launches = self.peak = 0
        self.kernels: list[Launch] = []
        self.operators: set[str] = set()
        self._held: dict[int, int] = {}

    def __torch_dispatch__(
        self, operator: Any, types: Any, args: Any = (), kwargs: Any = None
    ) -> Any:
        name, kwargs = operator._opname, kwargs or {}
        if operator.namespace == "torchvqa":
            self.operators.add(name)
            module = import_module(f"torchvqa.kernels.cuda.{dispatch.GPU_KERNELS[name].module}")
            with self:
                return getattr(module, name)(*args, **kwargs)
        result = operator(*args, **kwargs)
        given, made = (
            [t for t in tree_leaves(each) if torch.is_tensor(t)]
            for each in ((args, kwargs), result)
        )
        if made and not operator.is_view and name not in _NO_WORK:
            read = [0 if name in _ONLY_WRITE else _bytes(tensor) for tensor in given]
            if name in _PICK:
                read[0] = min(read[0], _bytes(made[0]))
            self.moved += sum(read) + sum(map(_bytes, made))
            self.launches += 1
        old = {id(tensor.untyped_storage()) for tensor in given}
        for storage in (tensor.untyped_storage() for tensor in made):
            if id(storage) not in old and id(storage) not in self._held:
                self._held[id(storage)] = storage.nbytes()
                weakref.finalize(storage, self._held.pop, id(storage))
        self.peak = max(self.peak, sum(self._held.values()))
        return result

    def launch(self, kernel: Any, programs: int, *arguments: Any, **constants: Any) -> None:
        self.moved += sum(_bytes(each) for each in arguments if torch.is_tensor(each))
        self.launches += 1
        self.kernels.append(Launch(kernel, [getattr(a, "dtype", a) for a in arguments], constants))


def _bytes(tensor: Tensor) -> int:
    """An expanded or overlapping view is read once."""
    extent = 1 + sum(
        (side - 1) * step for side, step in zip(tensor.shape, tensor.stride(), strict=True)
    )
    return min(tensor.numel(), extent) * tensor.element_size()


def counted(
    metric: Any, work: Callable[..., object], shape: tuple[int, ...], *, gradient: bool = False
) -> Counts:
    """Of ``work(video, reference)``, and with ``gradient``, of a loss and its backward pass."""
    for kernel in dispatch.GPU_KERNELS.values():
        import_module(f"torchvqa.kernels.cuda.{kernel.module}")
    counts, inputs = Counts(), 1 + getattr(metric, "needs_reference", True)
    with ExitStack() as stack:
        for name, module in list(sys.modules.items()):
            if name.startswith("torchvqa.kernels.cuda.") and hasattr(module, "launch"):
                stack.enter_context(mock.patch.object(module, "launch", counts.launch))
        with FakeTensorMode(allow_non_fake_inputs=True):
            if isinstance(metric, torch.nn.Module):
                metric.to("cuda")
            videos = [torch.empty(shape, device="cuda") for _ in range(inputs)]
            with counts:
                work(*videos)
        if gradient:
            # A backward pass on fake CUDA tensors would start CUDA's own threads.
            stack.enter_context(mock.patch.object(dispatch, "GPU_TYPE", "meta"))
            loss = metric.loss if isinstance(metric, torch.nn.Module) else metric
            videos = [torch.empty(shape, device="meta") for _ in range(inputs)]
            if isinstance(metric, torch.nn.Module):
                metric.to("meta")
            with counts:
                torch.autograd.grad(loss(videos[0].requires_grad_(), *videos[1:]), videos[0])
    return counts


def scoring(name: str, peer: str | None = None, size: tuple[int, int] = (1920, 1080)) -> Counts:
    """Of a chunk of luma frames."""
    metric = peer_function(name, peer) if peer else make_metric(name)
    return counted(metric, metric, (_FRAMES, 1, *size[::-1]))


def training(name: str, peer: str | None = None, size: tuple[int, int] = (1920, 1080)) -> Counts:
    """Of forward and backward on such a chunk."""
    metric = peer_function(name, peer) if peer else make_metric(name)
    return counted(metric, lambda *_: None, (_FRAMES, 1, *size[::-1]), gradient=True)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument(
        "-m", "--metrics", default=",".join([*(m for m in DEFAULT if m != "opinion"), "pvi"])
    )
    parser.add_argument("--size", type=int, nargs=2, default=(1920, 1080), metavar=("W", "H"))
    arguments = parser.parse_args()
    rows, video = [], _FRAMES * arguments.size[0] * arguments.size[1] * 4
    for name in arguments.metrics.split(","):
        for peer in (None, *(each for each in peers_of(name) if name != "bliinds")):
            for count in (scoring, training) if "ssim" in name else (scoring,):
                label = f"  {peer}" if peer else name
                label += ", training" * (count is training)
                try:
                    found = count(name, peer, arguments.size)
                except RuntimeError:
                    if peer is None:
                        raise
                    rows.append([label, "reads values", "-", "-", "-"])
                    continue
                megabytes = (f"{each / _FRAMES / 1e6:.0f}" for each in (found.moved, found.peak))
                rows.append(
                    [
                        label,
                        next(megabytes),
                        str(found.launches),
                        next(megabytes),
                        f"{found.peak / video:.1f}",
                    ]
                )
    print("{} frames of {}x{}, on fake CUDA tensors".format(_FRAMES, *arguments.size))
    print_table(["", "MB moved a frame", "launches", "peak MB a frame", "x one input"], rows)


if __name__ == "__main__":
    main()
