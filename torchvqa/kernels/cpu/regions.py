"""Labelling connected regions with a union-find over their cells. A unit is a plane."""

import numpy as np
import torch
from torch import Tensor

from torchvqa.kernels.cpu.building import Kernel, inlined
from torchvqa.kernels.cpu.rows import Array, empty


def label_regions(mask: Tensor) -> Tensor:
    cells = mask.flatten(1).contiguous().numpy()
    labels = empty(*cells.shape, dtype=np.int64)
    _label.run(cells, mask.shape[2], labels, units=len(cells), pixels=cells.size // 4)
    return torch.from_numpy(labels).view(mask.shape)


@inlined
def _root(labels: Array, plane: int, cell: int) -> int:
    while labels[plane, cell] != cell:
        labels[plane, cell] = labels[plane, labels[plane, cell]]
        cell = labels[plane, cell]
    return cell


@Kernel
def _label(mask: Array, width: int, labels: Array, start: int, stop: int) -> None:
    """A cell always points at an earlier one, so one more pass in order finds every root."""
    cells = mask.shape[1]
    for plane in range(start, stop):
        for cell in range(cells):
            labels[plane, cell] = cell if mask[plane, cell] else cells
            if mask[plane, cell]:
                for other in (cell - 1 if cell % width else -1, cell - width):
                    if other >= 0 and mask[plane, other]:
                        a, b = _root(labels, plane, cell), _root(labels, plane, other)
                        labels[plane, max(a, b)] = min(a, b)
        for cell in range(cells):
            if mask[plane, cell]:
                labels[plane, cell] = labels[plane, labels[plane, cell]]
