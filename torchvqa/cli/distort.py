"""``torchvqa distort``."""

from typing import Annotated, Any

import typer

from torchvqa.cli import options, terminal
from torchvqa.storage.locations import path_of
from torchvqa.storage.names import readable
from torchvqa.storage.outputs import written


def distort(
    video: Annotated[str, typer.Argument(help="The file to damage.")],
    output: Annotated[
        options.PathOrUrl,
        typer.Option(
            "--output", "-o", parser=options.path, help="The file to write. .mkv takes every codec."
        ),
    ],
    blur: Annotated[float, typer.Option(help="Gaussian blur, in pixels.")] = 0,
    sharpen: Annotated[float, typer.Option(help="Unsharp masking; 1 doubles fine detail.")] = 0,
    banding: Annotated[
        float, typer.Option(help="Bands in smooth areas, this many 8-bit levels apart.")
    ] = 0,
    saturation: Annotated[float, typer.Option(help="Multiply chroma; 0 gives grey.")] = 1,
    swap_chroma: Annotated[bool, typer.Option("--swap-chroma", help="Swap Cb and Cr.")] = False,
    chroma_blur: Annotated[float, typer.Option(help="Blur chroma alone, in pixels.")] = 0,
    noise: Annotated[float, typer.Option(help="Noise on luma, in 8-bit levels.")] = 0,
    noise_pattern: Annotated[
        str, typer.Option(help="white, low, medium or high correlation.")
    ] = "white",
    scale: Annotated[float, typer.Option(help="Scale down by this factor, then back up.")] = 1,
    keep_small: Annotated[bool, typer.Option("--keep-small", help="Do not scale back up.")] = False,
    codec: Annotated[str | None, typer.Option(help="h264, h265, mpeg2, vp9 or av1.")] = None,
    level: Annotated[
        int | None,
        typer.Option("--level", "--crf", help="Rate factor or quantiser; higher is worse."),
    ] = None,
    keyframe_interval: Annotated[
        int | None, typer.Option(help="Frames between keyframes; 1 is intra-only.")
    ] = None,
    packet_loss: Annotated[
        float | None, typer.Option(help="The share of slices to drop, from 0 to 1.")
    ] = None,
    seed: Annotated[
        int, typer.Option(min=0, max=2**63 - 1, help="The seed of the noise and the losses.")
    ] = 0,
    overwrite: options.Overwrite = False,
) -> None:
    """Write a damaged copy of a video: blur, bands, colour, noise, compression, packet loss."""
    video = readable(video)
    options.check_output(output, overwrite=overwrite, inputs=[video])
    from torchvqa.synth import Damage, distort_file

    names: dict[str, Any] = {"noise_pattern": noise_pattern, "codec": codec}  # Damage checks them.
    with terminal.stopping(terminal.MISUSED):
        damage = Damage(
            blur=blur,
            sharpen=sharpen,
            banding=banding,
            saturation=saturation,
            swap_chroma=swap_chroma,
            chroma_blur=chroma_blur,
            noise=noise,
            scale=scale,
            level=level,
            keyframe_interval=keyframe_interval,
            packet_loss=packet_loss,
            seed=seed,
            **names,
        )
    if damage == Damage(seed=seed, noise_pattern=damage.noise_pattern):
        terminal.stop("nothing to do; pass --codec, --noise, --blur, --scale or another damage")
    with (
        terminal.stopping(terminal.FAILED),
        terminal.progress_bar(path_of(video).name) as progress,
        written(output) as local,
    ):
        warnings = distort_file(video, local, damage, scale_back=not keep_small, progress=progress)
    for warning in warnings:
        terminal.say("warning", warning)
