"""The vectors of float32 that kernels are written in.

Numba's own vectoriser gives up on loops that touch many arrays, and cannot keep an 8×8 block in
registers. So the kernels state their vectors. One has `LANES` values: 16 with AVX-512, and else 8,
which is one register of AVX or two of NEON. A kernel that works on 8×8 blocks takes the names that
end in 8. Arithmetic and comparisons work as operators, and a number stands for itself in all lanes.

The names here are stand-ins for what ``compiler`` defines, so that importing a kernel is quick.
"""

import os
from typing import Any, TypeAlias

import torch

Lanes: TypeAlias = Any


def _width() -> int:
    if (forced := os.environ.get("TORCHVQA_LANES", "")) not in ("", "8", "16"):
        raise ValueError(f"TORCHVQA_LANES must be 8 or 16, got {forced!r}")
    is_for_others = "NUMBA_CPU_NAME" in os.environ
    is_wide = torch.backends.cpu.get_cpu_capability() == "AVX512" and not is_for_others
    return int(forced) if forced else 16 if is_wide else 8


LANES = _width()
EIGHTS = LANES // 8  # How many vectors of eight lie side by side in one.
EIGHT, EACH_LANE = tuple(range(8)), tuple(range(LANES))


class Primitive:
    def __init__(self, module: str, name: str) -> None:
        self.module, self.name = module, name

    def __call__(self, *arguments: Any) -> Any:
        raise TypeError(f"{self.name} works only inside a kernel")


def _from(module: str, names: str) -> list[Primitive]:
    return [Primitive(module, name) for name in names.split()]


splat, splat8, counting, counting8 = _from("lanes", "splat splat8 counting counting8")
where, within, lesser, greater = _from("lanes", "where within lesser greater")
sqrt, power, rounded, in_steps = _from("lanes", "sqrt power rounded in_steps")
exponent, mantissa, power_of_two = _from("lanes", "exponent mantissa power_of_two")
total, totals, least, first_set = _from("lanes", "total totals least first_set")
evens, odds, zip_low, zip_high = _from("lanes", "evens odds zip_low zip_high")
joined, halves = _from("lanes", "joined halves")
load, load_one, load8, load_one8, store = _from("memory", "load load_one load8 load_one8 store")
load_bytes, load_byte, load_bytes8 = _from("memory", "load_bytes load_byte load_bytes8")
load_words, load_word = _from("memory", "load_words load_word")
steps, ring_rows, each, dot = _from("tuples", "steps ring_rows each dot")
filtered, filtered_along = _from("tuples", "filtered filtered_along")
as_columns, dct, inverse_dct = _from("blocks", "as_columns dct inverse_dct")
