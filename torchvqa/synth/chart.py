"""The printed sheet: the texture square between a flat grey panel and a 21-patch grey scale."""

import os
from pathlib import Path
from typing import Literal, NamedTuple

import torch
from torch import Tensor

from torchvqa.files import staged
from torchvqa.ops.color import srgb_encode
from torchvqa.synth.leaves import dead_leaves
from torchvqa.synth.pdf import one_picture_pdf
from torchvqa.video.writing.png import encode_png

PATCHES = 21
_CM_AN_INCH = 2.54


class Area(NamedTuple):
    """A rectangle in the chart's own units, in which the texture spans 0 to 1 each way."""

    left: float
    top: float
    right: float
    bottom: float


SHEET = Area(-0.35, -0.1, 1.35, 1.1)
FLAT_PANEL = Area(-0.3, 0, -0.1, 1)
# Patches are wide and stacked, so that horizontal motion does not blur one into the next.
GREY_SCALE = Area(1.1, 0, 1.3, 1)


def chart_sheet(side: int, *, seed: int = 0) -> Tensor:
    """The whole sheet's reflectance, from 0 to 1, around a texture of ``side`` pixels."""
    return sheet_around(dead_leaves(side, seed=seed))


def sheet_around(texture: Tensor) -> Tensor:
    side = len(texture)
    left, top = round(-SHEET.left * side), round(-SHEET.top * side)
    sheet = torch.ones(side + 2 * top, side + 2 * left)
    ramp = ((torch.arange(side) + 0.5) * PATCHES / side).floor() / (PATCHES - 1)
    for area, paint in (
        (Area(0, 0, 1, 1), texture),
        (FLAT_PANEL, 0.5),
        (GREY_SCALE, ramp[:, None]),
    ):
        columns = slice(left + round(area.left * side), left + round(area.right * side))
        sheet[top : top + side, columns] = paint
    return sheet


def write_chart(
    path: str | os.PathLike[str],
    *,
    size: float = 21.0,
    dpi: int = 300,
    seed: int = 0,
    tone: Literal["srgb", "linear"] = "srgb",
) -> tuple[float, float]:
    """Write the chart as ``.png`` or ``.pdf``, and give the sheet's width and height in cm.

    Args:
        size: The side of the texture square on paper, in cm.
        dpi: Pixels an inch.
        tone: ``"srgb"`` for a colour-managed printer. ``"linear"`` is for one that was calibrated
            so that reflectance is proportional to the file's values, as the thesis's was.
    """
    kind = Path(path).suffix.lower()
    if kind not in (".png", ".pdf"):
        raise ValueError(f"a chart's name must end in .png or .pdf, got {path}")
    if tone not in ("srgb", "linear"):
        raise ValueError(f"tone must be 'srgb' or 'linear', got {tone!r}")
    pixels = size / _CM_AN_INCH * dpi
    if not (size > 0 and 128 <= pixels <= 10_000):
        raise ValueError(
            f"the texture must be 128 to 10000 pixels wide, but {size:g} cm at {dpi} dpi is "
            f"{pixels:.0f}; change the size or the resolution"
        )
    with staged(path) as temporary:
        sheet = chart_sheet(round(pixels), seed=seed)
        bands = (srgb_encode(band) if tone == "srgb" else band for band in sheet.split(64))
        levels = torch.cat([(band * 255).round().byte() for band in bands]).numpy()
        caption = f"torchvqa dead leaves: seed {seed}, {size:g} cm, {dpi} dpi, {tone}"
        temporary.write_bytes(
            encode_png(levels, dpi=dpi) if kind == ".png" else one_picture_pdf(levels, dpi, caption)
        )
    height, width = (side / dpi * _CM_AN_INCH for side in levels.shape)
    return width, height
