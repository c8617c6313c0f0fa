"""From the prompt to the answer, beside each target: ``python -m benchmarks.targets [VIDEO]``.

The video's frames are played forth and back to make the files. Every figure is a ratio to a peer
that takes turns with it in this run.
"""

import argparse
import operator
import statistics
import subprocess
import sys
from collections.abc import Callable
from fractions import Fraction
from functools import cached_property, partial
from itertools import cycle, islice
from pathlib import Path
from tempfile import TemporaryDirectory

import torch

import torchvqa
from benchmarks import training
from benchmarks.contenders import YARDSTICK, Job, load_pair, make_job
from benchmarks.memory import in_fresh_process, peak_process_megabytes
from benchmarks.speed import frames_a_second
from benchmarks.streaming import decode, encode, score
from torchvqa.cli.terminal import print_table
from torchvqa.ops import vbm3d
from torchvqa.scoring.plan import default_metrics
from torchvqa.video.writing.encoding import Encoding, write_pictures
from torchvqa.video.writing.pictures import Picture

_CPU = torch.device("cpu")
# What FFmpeg's own command would do, with no torch to load.
_LIBVMAF = """
import sys, av, av.filter
files, graph = [av.open(name) for name in sys.argv[1:3]], av.filter.Graph()
vmaf, sink = graph.add("libvmaf", n_threads=sys.argv[3]), graph.add("buffersink")
inputs = [graph.add_buffer(template=file.streams.video[0]) for file in files]
for pad, (file, buffer) in enumerate(zip(files, inputs)):
    file.streams.video[0].thread_type = "AUTO"
    buffer.link_to(vmaf, 0, pad)
vmaf.link_to(sink)
graph.configure()
for pair in zip(*(file.decode(video=0) for file in files)):
    for buffer, frame in zip(inputs, pair):
        buffer.push(frame)
    try:
        sink.pull()
    except av.BlockingIOError:
        pass
"""


def _python(*words: object) -> Job:
    command = [sys.executable, *map(str, words)]
    return Job(partial(subprocess.run, command, check=True, capture_output=True), 1)


class Targets:
    """Each method measures one row."""

    def __init__(self, video: str | None, folder: Path, rounds: int) -> None:
        self._video, self._folder, self._rounds = video, folder, rounds

    @cached_property
    def _pair(self) -> tuple[torch.Tensor, torch.Tensor]:
        return load_pair(self._video, 24, (1920, 1080))

    def _file(self, frames: int, level: int) -> Path:
        if not (path := self._folder / f"{frames}_{level}.mp4").exists():
            clip = torchvqa.read_video(self._video, rgb=True) if self._video else self._pair[1]
            pictures = [Picture.from_tensor(frame) for frame in clip]
            looped = islice(cycle(pictures + pictures[-2:0:-1]), frames)
            write_pictures(path, looped, Encoding("h264", level), Fraction(30))
        return path

    def _command(self, frames: int, *, is_vmaf: bool) -> Job:
        others = ["-r", self._file(frames, 23), "-m", "vmaf"] if is_vmaf else []
        return _python("-m", "torchvqa", "score", self._file(frames, 28), "--device=cpu", *others)

    def _times_as_fast(self, ours: Job, theirs: Job, *, is_warm: bool = False) -> float:
        for job in () if is_warm else (ours, theirs):
            frames_a_second(job, _CPU)
        speeds = [[frames_a_second(j, _CPU) for j in (ours, theirs)] for _ in range(self._rounds)]
        return statistics.median(a / b for a, b in speeds)

    def _beside_libvmaf(self, name: str) -> float:
        jobs = (make_job(each, None, self._pair, _CPU) for each in (name, YARDSTICK))
        return self._times_as_fast(*jobs)

    def vmaf_start(self) -> float:
        """`score -m vmaf` on two frames, against importing torch"""
        return self._times_as_fast(_python("-c", "import torch"), self._command(2, is_vmaf=True))

    def default_start(self) -> float:
        """the default run on two frames, against the same"""
        return self._times_as_fast(_python("-c", "import torch"), self._command(2, is_vmaf=False))

    def default_run(self) -> float:
        """the default run on 10 s of 1080p30, start-up aside, against decoding it"""
        file, metrics = self._file(300, 23), [m._in_detail() for m in default_metrics(False)[0]]
        scoring = partial(torchvqa.score, file, metrics, device="cpu")
        return self._times_as_fast(Job(partial(decode, (file,)), 1), Job(scoring, 1))

    def vmaf(self) -> float:
        """`vmaf` at 1080p, times libvmaf"""
        return self._beside_libvmaf("vmaf")

    def vmaf_command(self) -> float:
        """the command for `vmaf` on a 20 s 1080p pair, times decoding into libvmaf"""
        self._command(2, is_vmaf=True).call()
        files = self._file(600, 28), self._file(600, 23)
        theirs = _python("-c", _LIBVMAF, *files, torch.get_num_threads())
        return self._times_as_fast(self._command(600, is_vmaf=True), theirs, is_warm=True)

    def noise(self) -> float:
        """`noise`, times libvmaf"""
        return self._beside_libvmaf("noise")

    def vbm3d(self) -> float:
        """VBM3D at 352×288, times libvmaf at 1080p"""
        clip = self._pair[0][:, :, 400:688, 800:1152].contiguous()
        ours = Job(partial(vbm3d, clip), len(clip))
        return self._times_as_fast(ours, make_job(YARDSTICK, None, self._pair, _CPU))

    def pvi_memory(self) -> float:
        """`pvi` with VBM3D on 19 frames of 4K, peak GB"""
        files = encode(self._pair[1][:19].repeat(1, 1, 2, 2), self._folder)
        return in_fresh_process(peak_process_megabytes, partial(score, "pvi", files, _CPU)) / 1000

    def ssim_training(self) -> float:
        """SSIM forward and backward, times pytorch-msssim"""
        kinds = training.ON_RGB, training.PEER
        return self._times_as_fast(*(training.make_step("ssim", kind, _CPU) for kind in kinds))


_TARGETS: dict[str, tuple[Callable[[float, float], bool], float]] = {
    "vmaf_start": (operator.le, 1.5),
    "default_start": (operator.le, 2),
    "default_run": (operator.le, 4),
    "vmaf": (operator.ge, 3),
    "vmaf_command": (operator.ge, 1.5),
    "noise": (operator.ge, 4),
    "vbm3d": (operator.ge, 1.5),
    "pvi_memory": (operator.le, 3),
    "ssim_training": (operator.ge, 15),
}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("video", nargs="?", help="default: a generated 1080p clip")
    parser.add_argument("--rows", default=",".join(_TARGETS))
    parser.add_argument("--rounds", type=int, default=3)
    parser.add_argument("--keep", type=Path, help="a folder in which the files stay for next time")
    arguments, rows = parser.parse_args(), []
    with TemporaryDirectory() as folder:
        targets = Targets(arguments.video, arguments.keep or Path(folder), arguments.rounds)
        for name in arguments.rows.split(","):
            measure, (meets, target) = getattr(targets, name), _TARGETS[name]
            figure, bound = measure(), "at most" if meets is operator.le else "at least"
            verdict = "met" if meets(figure, target) else "missed"
            rows.append([measure.__doc__, f"{figure:.2f}", f"{bound} {target}", verdict])
    print_table(["what", "measured", "target", ""], rows)


if __name__ == "__main__":
    main()
