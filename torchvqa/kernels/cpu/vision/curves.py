"""Reading a row of sRGB as linear light."""

from torchvqa.kernels.cpu.building import routine
from torchvqa.kernels.cpu.rows import Array, Planes, read_row
from torchvqa.kernels.cpu.vectors.lanes import LANES, where
from torchvqa.kernels.cpu.vectors.logarithm import raised
from torchvqa.kernels.cpu.vectors.memory import load, store


@routine
def read_srgb(planes: Planes, plane: int, y: int, out: Array, row: int) -> None:
    read_row(planes, plane, y, out, row, 0)
    for x in range(0, planes[3], LANES):
        signal = load(out, row, x)
        curve = raised((signal + 0.055) * (1 / 1.055), 2.4)
        store(where(signal <= 0.04045, signal * (1 / 12.92), curve), out, row, x)
