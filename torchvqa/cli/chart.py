"""``torchvqa chart``."""

from enum import StrEnum
from pathlib import Path
from typing import Annotated

import typer

from torchvqa.cli import options, terminal


class Tone(StrEnum):
    srgb = "srgb"
    linear = "linear"


def chart(
    output: Annotated[Path, typer.Option("--output", "-o", help="A .png or .pdf file.")] = Path(
        "chart.pdf"
    ),
    size: Annotated[
        float,
        typer.Option(help="The texture's side on paper, in cm. 21 fits A3, and 16 A4 or Letter."),
    ] = 21,
    dpi: Annotated[int, typer.Option(min=1, help="Pixels an inch.")] = 300,
    seed: options.ChartSeed = 0,
    tone: Annotated[
        Tone, typer.Option(help="linear is for a printer calibrated to be linear in reflectance.")
    ] = Tone.srgb,
    overwrite: options.Overwrite = False,
) -> None:
    """Write the dead-leaves chart and its grey scale, to print for a camera test."""
    options.check_output(output, overwrite=overwrite, inputs=[])
    from torchvqa.synth import write_chart

    with terminal.stopping(terminal.MISUSED):
        width, height = write_chart(output, size=size, dpi=dpi, seed=seed, tone=tone.value)
    terminal.show(f"{output}: {width:.1f} x {height:.1f} cm at {dpi} dpi, seed {seed}")
