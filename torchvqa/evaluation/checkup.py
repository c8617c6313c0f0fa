"""What ``torchvqa doctor`` reports: the machine, and each metric against its definition."""

import platform
import time
from dataclasses import dataclass
from importlib import metadata

import torch
from torch import Tensor

from torchvqa._version import __version__
from torchvqa.kernels import dispatch
from torchvqa.kernels.cuda.trial import has_compiler
from torchvqa.metrics import Metric, create
from torchvqa.synth import moving_scene
from torchvqa.video.reading.hardware import describe_decoders

_LIBRARIES = ("torch", "triton", "numba", "av", "numpy")
_SCORE_TOLERANCE, _GRADIENT_TOLERANCE = 2e-3, 0.1  # Shares. Counts and matches may tip.
_TIMED_FRAMES = 8


@dataclass
class Check:
    name: str
    error: str | None = None
    score: float = torch.nan
    expected: float = torch.nan
    gradient_error: float = torch.nan
    speed: float = torch.nan

    def cells(self) -> list[str]:
        figures = (
            f"{self.score:.6g}",
            f"{self.expected:.6g}",
            f"{self.gradient_error:.2%}",
            f"{self.speed:.1f}",
        )
        return [
            self.name,
            "FAILED" if self.error else "ok",
            *("-" if "nan" in f else f for f in figures),
        ]


def describe_machine() -> dict[str, str]:
    versions = [f"torchvqa {__version__}", f"Python {platform.python_version()}"]
    build = f"for CUDA {torch.version.cuda}" if torch.version.cuda else "without CUDA"
    devices = [
        f"cpu ({torch.backends.cpu.get_cpu_capability()}, {torch.get_num_threads()} threads)"
    ]
    for index in range(torch.cuda.device_count()):
        gpu = torch.cuda.get_device_properties(index)
        devices.append(
            f"cuda:{index} ({gpu.name}, sm_{gpu.major}{gpu.minor}, {gpu.total_memory / 1e9:.0f} GB)"
        )
    return {
        "versions": ", ".join([*versions, *map(_version_of, _LIBRARIES)]),
        "system": f"{platform.system()} {platform.machine()}, torch built {build}",
        "devices": ", ".join(devices + ["mps"] * torch.backends.mps.is_available()),
        "hardware decoders": describe_decoders(),
    }


def kernels_in_use(device: torch.device) -> str:
    """Ask after the metrics have run, since a GPU's kernels are tried on their first use."""
    if not dispatch.kernels_are_on():
        return "none: TORCHVQA_KERNELS turns them off"
    if device.type == "cpu":
        return "Numba" if dispatch.has_numba() else "none: Numba cannot be used"
    if device.type != "cuda" or not dispatch.HAS_TRITON:
        return f"none: {device.type} runs tensor operations without Triton"
    if not has_compiler():
        return "none: Triton finds no C compiler"
    faults = [
        f"{name} ({kernel.fault})" for name, kernel in dispatch.GPU_KERNELS.items() if kernel.fault
    ]
    return "Triton" + (f", except for {'; '.join(faults)}" if faults else "")


def check_metric(name: str, device: torch.device, size: tuple[int, int]) -> Check:
    """Its score and gradient on a small generated clip, and its speed on frames of that size."""
    check = Check(name)
    try:
        metric, clips = create(name), _clips(3, 176, 192)
        with dispatch.without_kernels():
            check.expected, wanted = _score_and_gradient(metric, clips)
        check.score, found = _score_and_gradient(metric.to(device), [c.to(device) for c in clips])
        check.gradient_error = float((found - wanted).norm() / wanted.norm().clamp_min(1e-12))
        check.speed = _speed(
            metric, [clip.to(device) for clip in _clips(_TIMED_FRAMES, *size[::-1])]
        )
    except Exception as error:  # The other metrics are still worth a report.
        check.error = f"{type(error).__name__}: {error}"
        return check
    if not abs(check.score - check.expected) <= _SCORE_TOLERANCE * abs(check.expected) + 1e-4:
        check.error = "its score differs from that of plain tensor operations on the CPU"
    elif not check.gradient_error <= _GRADIENT_TOLERANCE:
        check.error = "its gradient differs from that of plain tensor operations on the CPU"
    return check


def _version_of(library: str) -> str:
    try:
        return f"{library} {metadata.version(library)}"
    except metadata.PackageNotFoundError:
        return f"no {library}"


def _clips(frames: int, height: int, width: int) -> list[Tensor]:
    tile = moving_scene(frames, 176, 192)[:, 1:2]
    clean = tile.repeat(1, 1, -(-height // 176), -(-width // 192))[
        ..., :height, :width
    ].contiguous()
    return [
        clean + torch.randn(clean.shape, generator=torch.Generator().manual_seed(0)) / 64,
        clean,
    ]


def _score_and_gradient(metric: Metric, clips: list[Tensor]) -> tuple[float, Tensor]:
    video, reference = clips[0].clone().requires_grad_(), clips[1 : 1 + metric.needs_reference]
    (gradient,) = torch.autograd.grad(metric.loss(video, *reference), video)
    return float(metric(clips[0], *reference)), gradient.cpu()


def _speed(metric: Metric, clips: list[Tensor]) -> float:
    """Of the second run. Reading the score waits for the device."""
    for _ in range(2):
        start = time.perf_counter()
        float(metric(*clips[: 1 + metric.needs_reference]))
    return (len(clips[0]) - metric._specs[0].window + 1) / (time.perf_counter() - start)
