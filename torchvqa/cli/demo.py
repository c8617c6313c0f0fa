"""``torchvqa demo``."""

from contextlib import nullcontext
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import TYPE_CHECKING, Annotated

import typer

from torchvqa.cli import options, terminal
from torchvqa.text import number

if TYPE_CHECKING:
    from torchvqa.synth.autoregressive import Preset

_ORIGINAL = "original.mp4"
# Each file's noise preset, that noise's strength in 8-bit levels, and its H.264 rate factor.
_VERSIONS: dict[str, tuple["Preset", float, int]] = {
    "crf28.mp4": ("white", 0, 28),
    "crf42.mp4": ("white", 0, 42),
    "white_noise_4.mp4": ("white", 4, 10),
    "correlated_noise_4.mp4": ("high", 4, 10),
}
_METRICS = ["blind", "noise", "psnr", "ssim", "ms_ssim"]


def demo(
    keep: Annotated[
        Path | None, typer.Option(metavar="FOLDER", help="Keep the videos in this folder.")
    ] = None,
    device: options.Device = "auto",
) -> None:
    """Generate a clip, damage it in several ways, and score the encoded files."""
    from torchvqa.scoring import plan, score

    with terminal.stopping(terminal.MISUSED):
        plan.choose_device(device)
        if keep is not None:
            keep.mkdir(parents=True, exist_ok=True)
            for name in (_ORIGINAL, *_VERSIONS):
                if (keep / name).exists():
                    terminal.stop(f"{keep / name} already exists; choose another folder")

    rows = []
    with nullcontext(keep) if keep else TemporaryDirectory() as place:
        folder = Path(place)
        with terminal.stopping(terminal.FAILED):
            _write_clips(folder)
        for name in (_ORIGINAL, *_VERSIONS):
            result = score(folder / name, _METRICS, reference=folder / _ORIGINAL, device=device)
            rows.append([name, *map(number, result.scores.values())])
    terminal.print_table(["video", *_METRICS], rows)
    print(
        "\nHigher is better. blind and noise need no reference. blind predicts a proxy label from"
        "\n0 to 100, not MOS; on a scene this soft it misses light noise. noise sees only noise,"
        "\nand 90.9 means none."
        "\nThe two noisy files have about the same PSNR, but correlated noise is more visible."
        "\nScore your own:  torchvqa score VIDEO [-r ORIGINAL]"
    )


def _write_clips(folder: Path) -> None:
    from torchvqa.synth import NoiseModel, moving_scene
    from torchvqa.video import write_video

    clean = moving_scene(24)
    write_video(folder / _ORIGINAL, clean, codec="lossless")
    for name, (preset, std, level) in _VERSIONS.items():
        noise = NoiseModel.preset(preset, std=std).synthesize(clean[:, :1].shape)
        write_video(folder / name, clean + noise, level=level)
