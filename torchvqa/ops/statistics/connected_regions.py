"""Connected regions of a mask, found on the tensor's own device."""

import torch
from torch import Tensor
from torch.nn.functional import pad

from torchvqa.ops.statistics.pooling import sum_by_index
from torchvqa.runtime.thread_pool import is_wrapped
from torchvqa.runtime.tiling import is_tiled


@torch.no_grad()
def label_regions(mask: Tensor) -> Tensor:
    """Label the 4-connected regions of ``(N, H, W)`` masks by the flat index of their first cell.

    Cells outside the mask get ``H * W``. Each round hangs every region under its lowest neighbour
    and then flattens the trees. Any two rounds at least halve the unfinished regions, so a number
    of rounds fixed by the size is enough for every shape.

    Example:
        >>> label_regions(torch.tensor([[[1, 0, 1], [0, 1, 1]]]).bool())
        tensor([[[0, 6, 2],
                 [6, 2, 2]]])
    """
    count, height, width = mask.shape
    cells = height * width
    labels = torch.arange(cells + 1, device=mask.device).where(pad(mask.flatten(1), (0, 1)), cells)
    can_stop = is_tiled(mask) and type(mask) is Tensor and not is_wrapped(mask)
    doublings = cells.bit_length()
    for _ in range(2 * doublings):
        grid = labels[:, :-1].view(count, height, width)
        lowest = grid.clone()
        for dim in (1, 2):
            length = grid.shape[dim] - 1
            for own, other in ((0, 1), (1, 0)):
                lowest.narrow(dim, own, length).clamp_max_(grid.narrow(dim, other, length))
        lowest.masked_fill_(~mask, cells)
        if can_stop and lowest.equal(grid):
            break
        labels = labels.scatter_reduce(1, grid.flatten(1), lowest.flatten(1), "amin")
        for _ in range(doublings):
            labels, before = labels.gather(1, labels), labels
            if can_stop and labels.equal(before):
                break
    return labels[:, :-1].view(count, height, width)


def largest_regions(
    labels: Tensor, values: Tensor, *, most: int, above: float
) -> tuple[Tensor, Tensor]:
    """The ``most`` largest labelled regions of more than ``above`` cells; of equals, the first.

    Returns:
        Their sums of ``(..., N, H, W)`` values, as ``(..., N, most)`` and 0 where there are fewer
        regions; and the mask of the cells in them.
    """
    cells = labels[0].numel()
    mask, labels = labels < cells, labels.flatten(1)
    sizes = labels.new_zeros(len(labels), cells + 1).scatter_add_(1, labels, mask.flatten(1).long())
    sums = sum_by_index(values.flatten(-2), labels, cells + 1)
    rank = sizes * (cells + 1) - torch.arange(cells + 1, device=mask.device)
    roots = rank.topk(min(most, cells)).indices
    kept = sizes.gather(1, roots) > above
    members = torch.zeros_like(sizes, dtype=torch.bool).scatter_(1, roots, kept).gather(1, labels)
    return sums.gather(-1, roots.expand(*sums.shape[:-1], -1)) * kept, members.view_as(mask)
