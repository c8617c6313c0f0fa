"""What is timed: each metric, its direct peers, and libvmaf."""

import warnings
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from importlib import import_module
from importlib.util import find_spec

import numpy as np
import torch
from torch import Tensor

import torchvqa
from torchvqa.synth import NoiseModel, moving_scene
from torchvqa.video.libvmaf import frame_vmaf
from torchvqa.video.writing.pictures import Picture

YARDSTICK, SCIKIT = "libvmaf", "scikit-video"
_PEER_FRAMES = 2  # Peers are slow, and no faster on more.

_VARIANTS = {"pvi-fast": ("pvi", {"denoiser": "fast"})}
# `pvi` with VBM3D takes minutes a round at 1080p, so it runs only when it is asked for.
DEFAULT = ["pvi-fast" if name == "pvi" else name for name in torchvqa.list_metrics()]
DEFAULT.remove("vmaf_neg")  # The same work as vmaf.

# For each metric and library: the module, its function, and the options that make it the same job.
_IMAGE = "torchmetrics.functional.image"
_PEERS: dict[str, dict[str, tuple[str, str, dict[str, object]]]] = {
    "psnr": {
        "torchmetrics": (_IMAGE, "peak_signal_noise_ratio", {}),
        "piq": ("piq", "psnr", {}),
    },
    "ssim": {
        "pytorch-msssim": ("pytorch_msssim", "ssim", {}),
        "torchmetrics": (_IMAGE, "structural_similarity_index_measure", {}),
        "piq": ("piq", "ssim", {"downsample": False}),
    },
    "ms_ssim": {
        "pytorch-msssim": ("pytorch_msssim", "ms_ssim", {}),
        "torchmetrics": (_IMAGE, "multiscale_structural_similarity_index_measure", {}),
        "piq": ("piq", "multi_scale_ssim", {}),
    },
}


@dataclass(frozen=True)
class Job:
    """A call to time, and the frames that it gets through."""

    call: Callable[[], object]
    frames: int


def load_pair(path: str | None, frames: int, size: tuple[int, int]) -> tuple[Tensor, Tensor]:
    """A named or generated clip with a little noise, and the clip itself."""
    if path is None:
        clean = torchvqa.ops.to_luma(moving_scene(frames, size[1], size[0]))
    else:
        clean = torchvqa.read_video(path, frames=frames)
    noise = NoiseModel.preset("medium", std=3).synthesize(clean.shape)
    return (clean + noise).clamp(0, 1), clean


def peers_of(metric: str) -> list[str]:
    """The installed libraries that compute the same thing."""
    if metric == "bliinds":
        return [SCIKIT] if find_spec("skvideo") else []
    peers = _PEERS.get(metric, {})
    return [name for name, (module, *_) in peers.items() if find_spec(module.partition(".")[0])]


def peer_function(metric: str, peer: str) -> Callable[[Tensor, Tensor], Tensor]:
    library, name, options = _PEERS[metric][peer]
    return partial(getattr(import_module(library), name), data_range=1.0, **options)


def make_metric(metric: str, **options: object) -> torchvqa.Metric:
    name, its_options = _VARIANTS.get(metric, (metric, {}))
    return torchvqa.create(name, **its_options, **options)


def make_job(
    metric: str, peer: str | None, pair: tuple[Tensor, Tensor], device: torch.device
) -> Job:
    """A job whose frames are already decoded and on the device."""
    if metric == YARDSTICK:
        video, reference = ([Picture.from_tensor(frame) for frame in clip] for clip in pair)
        threads = torch.get_num_threads()
        return Job(lambda: frame_vmaf(video, reference, threads=threads), len(video))
    if peer == SCIKIT:
        return _scikit_video(pair[0][:_PEER_FRAMES])
    clips = [clip.to(device) for clip in pair]
    if peer is None:
        module = make_metric(metric).to(device)
        arguments = clips[: 1 + module.needs_reference]
        # Only frames with a row of their own count, not those that just fill the window.
        return Job(lambda: module(*arguments), len(clips[0]) - module.window + 1)
    function = peer_function(metric, peer)
    x, y = (clip[:_PEER_FRAMES] if device.type == "cpu" else clip for clip in clips)
    return Job(lambda: function(x, y), len(x))


def _scikit_video(clip: Tensor) -> Job:
    """The motion and spectral parts of its Video BLIINDS, which are what `bliinds` computes."""
    np.float, np.int = float, int  # It needs the aliases that NumPy has dropped.
    with warnings.catch_warnings(action="ignore"):
        module = import_module("skvideo.measure.videobliinds")
    frames = (clip * 255).movedim(1, -1).numpy()

    def call() -> None:
        with warnings.catch_warnings(action="ignore"):
            module.motion_feature_extraction(frames)
            module.NSS_spectral_ratios_feature_extraction(frames)

    return Job(call, len(frames) - 1)
