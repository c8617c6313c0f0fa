"""Pictures whose samples need not be square, and boxes in them.

Positions are in *square pixels*, each as high as a line of the frame, with 0 at the top left edge.
"""

from dataclasses import dataclass, replace
from typing import NamedTuple, Self

from torch import Tensor

from torchvqa.ops.filters.resampling import area_resample, block_means

Pair = tuple[float, float]


class Box(NamedTuple):
    top: float
    left: float
    height: float
    width: float

    @property
    def centre(self) -> Pair:
        return self.top + self.height / 2, self.left + self.width / 2

    @property
    def side(self) -> float:
        return max(self.height, self.width)

    def at(self, centre: Pair) -> "Box":
        return Box(centre[0] - self.height / 2, centre[1] - self.width / 2, *self[2:])

    def scaled(self, factor: float) -> "Box":
        return Box(0, 0, self.height * factor, self.width * factor).at(self.centre)

    def inside(self, size: Pair, *, slack: float = 0) -> bool:
        """Whether it lies in a picture of this ``(height, width)``."""
        ends = (size[0] - self.top - self.height, size[1] - self.left - self.width)
        return min(self.top, self.left, *ends) >= -slack


@dataclass(frozen=True)
class Field:
    """A frame, or one field of it.

    Attributes:
        values: ``(H, W)`` video-range luma in 8-bit levels, as bytes or floats.
        time: The frame's, in seconds.
        spacing: The distance between rows, and between columns.
        origin: Where the first sample's area begins.
        parity: 1 for the field of the odd lines.
    """

    values: Tensor
    time: float
    spacing: Pair
    origin: Pair = (0.0, 0.0)
    parity: int = 0

    @property
    def size(self) -> Pair:
        return self.values.shape[0] * self.spacing[0], self.values.shape[1] * self.spacing[1]

    def split(self, axis: int) -> list[Self]:
        """The two fields of a frame whose lines are stacked along this axis."""
        down, across = (2, 1) if axis == 0 else (1, 2)
        spacing = (self.spacing[0] * down, self.spacing[1] * across)
        lines = self.values.shape[axis] // 2 * 2
        fields = []
        for parity, values in enumerate(
            self.values.narrow(axis, 0, lines).unflatten(axis, (-1, 2)).unbind(axis + 1)
        ):
            start = (parity - 0.5) * self.spacing[axis]
            origin = (start, 0.0) if axis == 0 else (0.0, start)
            fields.append(
                replace(self, values=values, spacing=spacing, origin=origin, parity=parity)
            )
        return fields

    def crop(self, box: Box) -> Self:
        """The whole samples nearest to a box. Their number depends on its size alone."""
        values, origin = self.values, []
        for axis, (step, start) in enumerate(zip(self.spacing, self.origin, strict=True)):
            length = values.shape[axis]
            count = min(length, max(1, round(box[2 + axis] / step)))
            first = min(
                max(round((box.centre[axis] - start) / step - count / 2), 0), length - count
            )
            values = values.narrow(axis, first, count)
            origin.append(start + first * step)
        return replace(self, values=values, origin=(origin[0], origin[1]))

    def pooled(self, step: float) -> Self:
        """Averaged in blocks of whole samples, about ``step`` wide."""
        rows, columns = (max(1, round(step / distance)) for distance in self.spacing)
        spacing = (self.spacing[0] * rows, self.spacing[1] * columns)
        return replace(self, values=block_means(self.values, rows, columns), spacing=spacing)

    def resampled(self, step: float) -> Self:
        """Averaged in squares exactly ``step`` wide."""
        pitch = (step / self.spacing[0], step / self.spacing[1])
        shape = (max(1, int(self.size[0] / step)), max(1, int(self.size[1] / step)))
        values = area_resample(self.values, (0, 0), pitch, shape)
        return replace(self, values=values, spacing=(step, step))

    @property
    def box(self) -> Box:
        return Box(*self.origin, *self.size)
