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
_FROZEN = "frozen.mp4"
_BANDED, _GREY, _SHAKY = "banded.mp4", "grey.mp4", "shaky.mp4"
_FILES = (_ORIGINAL, *_VERSIONS, _FROZEN, _BANDED, _GREY, _SHAKY)
_OTHER_METRICS = ("cambi", "noise", "psnr", "vmaf", "ssimulacra2")
_COLUMNS = ("opinion", "blind", "noise", "psnr", "vmaf", "ssimulacra2")
_SHAKE = 8  # Pixels.


def demo(
    keep: Annotated[
        Path | None, typer.Option(metavar="FOLDER", help="Keep the videos in this folder.")
    ] = None,
    device: options.Device = "auto",
) -> None:
    """Generate a clip, damage it in several ways, and score the encoded files."""
    from torchvqa.metrics import create
    from torchvqa.scoring import plan, score

    with terminal.stopping(terminal.MISUSED):
        plan.choose_device(device)
        if keep is not None:
            keep.mkdir(parents=True, exist_ok=True)
            for name in _FILES:
                if (keep / name).exists():
                    terminal.stop(f"{keep / name} already exists; choose another folder")

    terminal.relay_notices()
    metrics, notes = plan.default_metrics(has_reference=False)
    for note in notes:
        terminal.say("warning", note)
    metrics += map(create, _OTHER_METRICS)
    rows = []
    with nullcontext(keep) if keep else TemporaryDirectory() as place:
        folder = Path(place)
        with terminal.stopping(terminal.FAILED):
            _write_clips(folder)
        for name in _FILES:
            # The shaky one is another take of the scene, and so has no original.
            reference = None if name == _SHAKY else folder / _ORIGINAL
            own = [metric for metric in metrics if reference or not metric.needs_reference]
            result = score(folder / name, own, reference=reference, device=device)
            scores = (number(result.scores.get(column)) for column in _COLUMNS)
            rows.append([name, *scores, ",".join(result.faults) or "-"])
    terminal.print_table(["video", *_COLUMNS, "faults"], rows)
    print(
        "\nopinion predicts people's score from 0 to 100, here for 360 lines on a 1080p display."
        "\nblind measures damage alone: 100 is none. noise sees only noise: 90.9 is none."
        "\nThese three need no reference; the others compare each file with the original."
        "\nThe two noisy files have about the same PSNR, but correlated noise is more visible."
        "\nOf these only ssimulacra2 compares colour: 90 looks lossless, and 50 is medium."
        "\nScore your own:  torchvqa score VIDEO [-r ORIGINAL]"
    )


def _write_clips(folder: Path) -> None:
    import torch

    from torchvqa.synth import Damage, NoiseModel, distort_file, moving_scene
    from torchvqa.video import write_video

    clean = moving_scene(24)
    write_video(folder / _ORIGINAL, clean, codec="lossless")
    for name, (preset, std, level) in _VERSIONS.items():
        noise = NoiseModel.preset(preset, std=std).synthesize(clean[:, :1].shape)
        write_video(folder / name, clean + noise, level=level)
    for name, damage in ((_BANDED, Damage(banding=4)), (_GREY, Damage(saturation=0))):
        distort_file(folder / _ORIGINAL, folder / name, damage)
    height, width = (side - 2 * _SHAKE for side in clean.shape[-2:])
    corners = torch.randint(2 * _SHAKE, (len(clean), 2), generator=torch.Generator().manual_seed(0))
    shaken = [
        frame[:, top : top + height, left : left + width]
        for frame, (top, left) in zip(clean, corners.tolist(), strict=True)
    ]
    write_video(folder / _SHAKY, torch.stack(shaken), level=18)
    clean[10:16] = clean[9]
    write_video(folder / _FROZEN, clean, codec="lossless")
