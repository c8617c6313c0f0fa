"""The metrics of colour, banding and HDR beside their authors' programs.

``python -m benchmarks.beside_oracles VIDEO...`` encodes each video's first frames in several ways,
and gives the largest gaps between the scores. With ``--speed``, the first video is timed instead.
SSIMULACRA2 has its oracle only if libjxl's ``ssimulacra2`` is on the path.
"""

import argparse
import gc
import shutil
import statistics
import sys
from collections import defaultdict
from collections.abc import Iterator
from functools import partial
from itertools import islice
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import NamedTuple

import av
import torch
from torch import Tensor

import torchvqa
from benchmarks import oracles
from benchmarks.contenders import YARDSTICK, Job
from benchmarks.faults import CODECS, TAGS
from benchmarks.speed import frames_a_second
from torchvqa.cli.terminal import print_table
from torchvqa.metrics.vmaf.model import SHIPPED
from torchvqa.video import Reading
from torchvqa.video.reading.frames import Frame

V1_MODELS = [name for name in SHIPPED if name.startswith("v1")]
_DISPLAYS = {"sdr": "standard_4k", "pq": "standard_hdr_pq", "hlg": "standard_hdr_hlg"}


class Setting(NamedTuple):
    codec: str
    crf: int
    layout: str
    is_odd: bool = False


SETTINGS = (
    Setting("libx264", 6, "yuv420p"),
    Setting("libx264", 20, "yuv420p"),
    Setting("libx264", 42, "yuv444p", is_odd=True),
    Setting("libx265", 32, "yuv422p10le"),
    Setting("libvpx-vp9", 50, "yuv420p", is_odd=True),
    Setting("libx265", 22, "yuv444p12le", is_odd=True),
    Setting("libsvtav1", 45, "yuv420p10le"),
)


def stored_pair(frames: oracles.Frames, setting: Setting, folder: Path, rate: int) -> list[Path]:
    """An encode, and its lossless reference."""
    width, height = (side // 2 * 2 - setting.is_odd for side in (frames[0].width, frames[0].height))
    converted = [frame.reformat(width, height, setting.layout) for frame in frames]
    options = CODECS[setting.codec][0] | {"crf": str(setting.crf)}
    paths = [folder / "video.mkv", folder / "reference.mkv"]
    for path, codec in zip(paths, (setting.codec, "ffv1"), strict=True):
        with av.open(path, "w") as container:
            stream = container.add_stream(codec, rate, options={} if codec == "ffv1" else options)
            stream.width, stream.height, stream.pix_fmt = width, height, setting.layout
            for name in TAGS:
                setattr(stream.codec_context, name, getattr(frames[0], name))
            for index, frame in enumerate(converted):
                frame.pts, frame.time_base, frame.pict_type = index, 1 / stream.average_rate, 0
                container.mux(stream.encode(frame))
            container.mux(stream.encode())
    return paths


def gaps(paths: list[Path], rate: int, models: list[str]) -> Iterator[tuple[str, Tensor]]:
    """Ours less theirs, for each frame or for the clip."""

    def ours(name: str, **options: str) -> torchvqa.Result:
        metric, reading = torchvqa.create(name, **options), Reading(pair="order")
        reference = paths[1] if metric.needs_reference else None
        return torchvqa.score(
            paths[0], [metric], reference=reference, reading=reading, coded_luma=True
        )

    def rows(name: str, key: str = "", **options: str) -> Tensor:
        return ours(name, **options).per_frame[name][key or name]

    frames = [oracles.decoded(path) for path in paths]
    facts = Frame(frames[1][0]).format.facts
    yield "cambi", rows("cambi") - oracles.cambi(frames[0], ":eotf=pq" * (facts.curve == "pq"))
    for model in models:
        theirs = oracles.libvmaf(*frames, model=f"version={SHIPPED[model].file}")
        yield "vmaf_v1", rows("vmaf", model=model) - theirs["vmaf"]
    found = ours("xpsnr").features["xpsnr"]
    found = torch.tensor([found[f"xpsnr_{plane}"] for plane in ("y", "cb", "cr")])
    yield "xpsnr", found - oracles.xpsnr(*frames, rate)[1]
    rgb = [_rgb(path) for path in paths]
    theirs = oracles.colorvideovdp(*rgb, rate, _DISPLAYS[facts.curve])
    yield "cvvdp", torch.tensor([ours("cvvdp").scores["cvvdp"] - theirs])
    if shutil.which("ssimulacra2"):
        theirs = oracles.ssimulacra2(*rgb)
        band = "under 70" if theirs.max() < 70 else "under 85" if theirs.max() < 85 else "higher"
        yield f"ssimulacra2, {band}", rows("ssimulacra2") - theirs


def agreement(videos: list[Path], count: int) -> None:
    found = defaultdict(list)
    for index, video in enumerate(videos):
        frames = first_frames(video, count)
        for turn, setting in enumerate(SETTINGS, index):
            rate = (25, 60, 30)[turn % 3]
            # On small frames, libvmaf fails with the models that shrink the chroma first.
            models = [V1_MODELS[turn % 8]] if frames[0].height >= 720 else ["v1", "v1_hfr_4k"]
            with TemporaryDirectory() as folder:
                for name, gap in gaps(
                    stored_pair(frames, setting, Path(folder), rate), rate, models
                ):
                    found[name].append(gap)
                    print(video.name, *setting, name, float(gap.abs().max()), file=sys.stderr)
    print(f"{len(videos)} videos, {len(SETTINGS)} encodes of each, up to {count} frames")
    rows = [
        [name, *(f"{max(float(of(g).abs().max()) for g in own):.4f}" for of in (torch.mean, abs))]
        for name, own in found.items()
    ]
    print_table(["", "most for a clip", "most for a frame or a plane"], rows)


def speed(video: Path, count: int, rounds: int) -> None:
    """Each contender gets decoded frames, in the form that it works on."""
    with TemporaryDirectory() as folder:
        setting = Setting("libx264", 30, "yuv420p")
        paths = stored_pair(first_frames(video, count), setting, Path(folder), 25)
        frames, rgb = [oracles.decoded(path) for path in paths], [_rgb(path) for path in paths]
    planes = [torch.stack([torch.stack(Frame(f).planes[p]) for f in clip])[None]
              for p in (slice(1), slice(1, 3)) for clip in frames]  # fmt: skip
    colors, count = [(each * 255).round().byte() for each in rgb], len(frames[0])
    v1 = f"version={SHIPPED['v1'].file}"
    ours = {
        "cambi": partial(torchvqa.CAMBI(), planes[0]),
        "vmaf_v1": partial(torchvqa.VMAFv1().measure_frames, *planes),
        "xpsnr": partial(torchvqa.XPSNR().measure_frames, *planes),
        "ssimulacra2": partial(torchvqa.SSIMULACRA2(), *colors),
        "cvvdp": partial(torchvqa.CVVDP(), *colors),
    }
    few = [each[:2] for each in rgb]
    theirs = {
        YARDSTICK: Job(partial(oracles.libvmaf, *frames), count),
        "cambi": Job(partial(oracles.cambi, frames[0]), count),
        "vmaf_v1": Job(partial(oracles.libvmaf, *frames, model=v1), count),
        "xpsnr": Job(partial(oracles.xpsnr, *frames), count),
        "cvvdp": Job(partial(oracles.colorvideovdp, *few, 25, "standard_4k"), 2),
    }
    if shutil.which("ssimulacra2"):
        theirs["ssimulacra2"] = Job(partial(oracles.ssimulacra2, *few), 2)
    jobs = {(name, True): Job(call, count) for name, call in ours.items()}
    jobs |= {(name, False): job for name, job in theirs.items()}
    oracles.authors_cvvdp("standard_4k")
    gc.freeze()  # Running a filter ends in a collection, which must not be charged to it.
    _, *timed = (
        {key: frames_a_second(job, torch.device("cpu")) for key, job in jobs.items()}
        for _ in range(rounds + 1)
    )
    rates = {key: statistics.median(each[key] for each in timed) for key in jobs}
    print(
        f"{count} frames of {frames[0][0].width}x{frames[0][0].height}, "
        f"{torch.get_num_threads()} threads; VMAF 0.6.1: {rates[YARDSTICK, False]:.1f} frames/s"
    )
    rows = []
    for name in ours:
        own, other = rates[name, True], rates.get((name, False), torch.nan)
        figures = own, other, own / other, own / rates[YARDSTICK, False]
        rows.append([name, *(f"{each:#.3g}".rstrip(".") for each in figures)])
    print_table(["", "frames/s", "the oracle's", "x oracle", "x libvmaf"], rows)


def first_frames(video: Path, count: int) -> list[av.VideoFrame]:
    with av.open(video) as container:
        return list(islice(container.decode(video=0), count))


def _rgb(path: Path) -> Tensor:
    return torchvqa.read_video(path, rgb=True, reading=Reading(hdr="coded"))


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("videos", nargs="+", type=Path)
    parser.add_argument("--frames", type=int, help="default: 6, or 24 with --speed")
    parser.add_argument("--speed", action="store_true")
    parser.add_argument("--rounds", type=int, default=5)
    arguments = parser.parse_args()
    if arguments.speed:
        speed(arguments.videos[0], arguments.frames or 24, arguments.rounds)
    else:
        agreement(arguments.videos, arguments.frames or 6)
