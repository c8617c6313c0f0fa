"""``torchvqa simulate``."""

from pathlib import Path
from typing import Annotated

import typer

from torchvqa.cli import options, terminal


def simulate(
    output: Annotated[Path, typer.Option("--output", "-o", help="An .mp4, .mkv or .ts file.")],
    speed: Annotated[float, typer.Option(help="The chart's speed, in pixels a second.")] = 0,
    direction: Annotated[
        float, typer.Option(help="The direction, in degrees clockwise from rightward.")
    ] = 0,
    bitrate: Annotated[float, typer.Option(help="Megabits a second; 0 is lossless.")] = 17,
    interlaced: Annotated[bool, typer.Option("--interlaced", help="Two fields a frame.")] = False,
    size: Annotated[str, typer.Option(metavar="WxH", help="The frame size.")] = "1920x1080",
    side: Annotated[
        int | None, typer.Option(help="The texture's side, in pixels. Default: 5/9 of the height.")
    ] = None,
    frames: Annotated[int, typer.Option(min=1, help="How many frames to record.")] = 25,
    fps: Annotated[float, typer.Option(help="Frames a second.")] = 25,
    blur: Annotated[float, typer.Option(help="The lens's Gaussian blur, in pixels.")] = 0.5,
    exposure: Annotated[float, typer.Option(help="The exposure time, in seconds.")] = 0.004,
    gamma: Annotated[
        float | None,
        typer.Option(help="The gamma of the camera's response. Default: the sRGB curve."),
    ] = None,
    noise: Annotated[float, typer.Option(help="The noise, in 8-bit levels.")] = 1,
    seed: options.ChartSeed = 0,
    overwrite: options.Overwrite = False,
) -> None:
    """Film the chart with a simulated camera, to try a camera test without one."""
    options.check_output(output, overwrite=overwrite, inputs=[])
    width, height = options.parse_size(size)
    from torchvqa.synth import SimulatedCamera

    with terminal.stopping(terminal.MISUSED), terminal.progress_bar(output.name) as progress:
        SimulatedCamera(
            size=(width, height),
            fps=fps,
            interlaced=interlaced,
            blur=blur,
            exposure=exposure,
            gamma=gamma,
            noise=noise,
            bitrate=bitrate or None,
        ).record(
            output,
            speed=speed,
            direction=direction,
            frames=frames,
            side=side,
            seed=seed,
            progress=progress,
        )
