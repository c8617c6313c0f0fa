"""The features of VMAF v1: banding, chroma, lost and added detail, and motion."""

from collections.abc import Sequence
from typing import Any, NamedTuple, Self

import torch
from torch import Tensor

from torchvqa.core.interface import Features
from torchvqa.core.specs import InputSpec, Reach
from torchvqa.kernels.operators import weighted_rows
from torchvqa.metrics.vmaf.cambi import Viewing, banding_map, banding_scores
from torchvqa.metrics.vmaf.parts import adm_map, adm_rows_with_added
from torchvqa.ops.facts import ClipFacts
from torchvqa.ops.surrogate_gradient import with_gradient
from torchvqa.ops.vmaf.adm import V1_SENSITIVITIES
from torchvqa.ops.vmaf.cambi import visibility
from torchvqa.ops.vmaf.speed import details_and_colors, entropic_difference, shrinking
from torchvqa.runtime.constants import constant
from torchvqa.runtime.thread_pool import evenly_shared, map_groups
from torchvqa.runtime.tiling import is_recorded, is_tiled, of_all_planes
from torchvqa.text import listing

FEATURES = ("cambi", "speed_chroma_uv", "adm3", "motion3")
# What the regression gets in their places.
INPUTS = ("cambi", "chroma_damage", "adm3", "motion3")

_ADM_NAMES = ("adm3", "adm2", "aim", *(f"adm_scale{scale}" for scale in range(4)))
# Colours are plainly wrong if their broad error passes both this many 8-bit levels and this share
# of the reference's saturation. No encode of the sample clips does, even at CRF 51.
_WRONG_LEVELS, _WRONG_SHARE = 4.0, 0.5
_GROUP_PIXELS = 9_000_000


class Options(NamedTuple):
    """What a model's file says of its features, by libvmaf's names. A flag is 0 or 1."""

    cambi_high_res_speedup: float
    cambi_vis_lum_threshold: float
    cambi_max_val: float
    speed_nn_floor: float
    speed_sigma_nn: float
    speed_max_val: float
    adm_dlm_weight: float
    adm_enhn_gain_limit: float
    adm_noise_weight: float
    adm_norm_view_dist: float
    adm_ref_display_height: float
    adm_min_val: float
    motion_max_val: float
    chroma_correction_parameter: float
    speed_prescale: float = 1.0
    motion_five_frame_window: float = 0.0
    motion_moving_average: float = 0.0

    @classmethod
    def from_json(cls, model: dict[str, Any]) -> Self:
        """Raises ``ValueError`` for an option that cannot be followed."""
        given = {key: value for own in model["feature_opts_dicts"] for key, value in own.items()}
        given["chroma_correction_parameter"] = model.get("chroma_correction_parameter", 0)
        fixed: dict[str, object] = {"speed_weight_var_mode": 5, "adm_csf_mode": 2}
        fixed |= {"speed_prescale_method": "bilinear"} if "speed_prescale" in given else {}
        fixed |= {"speed_kernelscale": 1} if "speed_kernelscale" in given else {}
        others = [key for key, value in fixed.items() if given.pop(key, None) != value]
        others += [key for key in given if key not in cls._fields]
        others += [key for key in cls._fields if key not in given | cls._field_defaults]
        if others:
            raise ValueError(f"it sets {listing(others)} in a way that vmaf cannot")
        own = cls(**{key: float(value) for key, value in given.items()})
        if own.viewing_distance not in V1_SENSITIVITIES:
            raise ValueError("its viewing distance is not that of any model of v1")
        if not (min(own) >= 0 and own.speed_sigma_nn and own.adm_noise_weight):
            raise ValueError("its numbers are out of range")
        if not (0.1 <= own.speed_prescale <= 4 and own.cambi_vis_lum_threshold < 100):
            raise ValueError("its numbers are out of range")
        return own

    @property
    def viewing_distance(self) -> float:
        """In pixels."""
        return self.adm_norm_view_dist * self.adm_ref_display_height


class V1:
    """The `Extractor` of one model."""

    names: Sequence[str] = ("cambi", "speed_chroma_uv", "chroma_damage", "color_lost", *_ADM_NAMES)
    count = 1
    reported = (*FEATURES, "color_lost")

    def __init__(self, options: Options) -> None:
        self._options, self.lag = options, 2 if options.motion_five_frame_window else 1
        self._visibility = visibility("sdr", options.cambi_vis_lum_threshold)
        self._sensitivities = V1_SENSITIVITIES[int(options.viewing_distance)]
        before = 2 * self.lag - 1 + bool(options.motion_moving_average)
        reach = Reach(before, self.lag, in_video=False)
        self.input_spec = tuple(
            InputSpec(signal, reach=reach, reference="shared", checks_finite=False)
            for signal in ("luma", "chroma")
        )

    def in_space(self, videos: Sequence[Tensor], facts: Sequence[ClipFacts]) -> Tensor:
        """On the CPU each core takes its own frames, since many of the steps are small."""
        length, measure = videos[0].shape[1], lambda *group: self._of_frames(group, facts)
        if not is_tiled(videos[0]) or is_recorded(*videos):
            return measure(*videos)
        count = evenly_shared(length, most=max(1, _GROUP_PIXELS // videos[0][:, 0].numel()))
        groups = zip(*(video.split(count, 1) for video in videos), strict=True)
        return torch.cat(map_groups(measure, list(groups)), 1)

    def _of_frames(self, videos: Sequence[Tensor], facts: Sequence[ClipFacts]) -> Tensor:
        options = self._options
        rows = adm_rows_with_added(
            *videos[:2],
            limit=options.adm_enhn_gain_limit,
            sensitivities=self._sensitivities,
            noise=options.adm_noise_weight,
        )
        kept = torch.lerp(1 - rows["aim"], rows["adm2"], options.adm_dlm_weight)
        rows["adm3"] = _bounded(kept, options.adm_min_val, None)
        banding = banding_scores(videos[0], facts[0], self._viewing(videos[0]))
        rows["cambi"] = _bounded(banding, None, options.cambi_max_val)
        rows |= self._of_chroma(videos, facts[1].subsampling, rows["adm3"])
        found = torch.stack([rows[name] for name in self.names], -1)[:, :, None]
        # Margins and thumbnails leave pixels out, and must not hide a NaN or an infinity.
        for each in (video for video in videos if video.is_floating_point()):
            found = found + 0 * each.detach().sum((2, 3, 4))[..., None, None]
        return found

    def in_time(self, changes: Tensor) -> Features:
        """Frames that have no change of their own take the first."""
        changes, lag = _bounded(changes, None, self._options.motion_max_val), self.lag
        if changes.shape[1] <= lag:
            return {"motion3": changes, "motion": changes}
        later = changes[:, lag:]
        if lag == 1:
            least = torch.minimum(later[:, :-1], later[:, 1:])
        else:
            least = torch.cat([later[:, 1:2], torch.minimum(later[:, :-2], later[:, 2:])], 1)
        found = torch.cat([later[:, :1].expand(-1, lag), least, later[:, -1:]], 1)
        if self._options.motion_moving_average:
            found = (found + torch.cat([found[:, :1], found[:, :-1]], 1)) / 2
        return {"motion3": found, "motion": changes}

    def maps(self, videos: Sequence[Tensor], facts: ClipFacts) -> Features:
        limit = self._options.adm_enhn_gain_limit
        lost = adm_map(*videos[:2], limit=limit, sensitivities=self._sensitivities)
        return lost | banding_map(videos[0], facts, self._viewing(videos[0]))

    def log_names(self) -> dict[str, str]:
        """Each measurement's name in libvmaf's log, which spells out the options."""
        own = self._options
        cambi = f"_hrs_{own.cambi_high_res_speedup:g}_cmxv_{own.cambi_max_val:g}"
        cambi += f"_vlt_{own.cambi_vis_lum_threshold:g}"
        speed = f"_mxv_{own.speed_max_val:g}_nnf_{own.speed_nn_floor:g}"
        speed += f"_ps_{own.speed_prescale:g}_psm_bilinear" * (own.speed_prescale != 1)
        speed += f"_snn_{own.speed_sigma_nn:g}_wvm_5"
        adm = f"_csf_2_dlmw_{own.adm_dlm_weight:g}_egl_{own.adm_enhn_gain_limit:g}"
        adm += f"_min_{own.adm_min_val:g}_nw_{own.adm_noise_weight:g}"
        adm += f"_nvd_{own.adm_norm_view_dist:g}" * (own.adm_norm_view_dist != 3)
        adm += f"_rdh_{own.adm_ref_display_height:g}" * (own.adm_ref_display_height != 1080)
        motion = "_mffw" * (self.lag == 2) + f"_mmxv_{own.motion_max_val:g}"
        motion += "_mma" * bool(own.motion_moving_average)
        names = {"cambi": f"cambi{cambi}", "speed_chroma_uv": f"speed_chroma_uv{speed}"}
        names |= {name: f"integer_{name}{adm}" for name in _ADM_NAMES}
        return names | {"motion3": f"integer_motion3{motion}"}

    def _viewing(self, video: Tensor) -> Viewing:
        lines = self._options.cambi_high_res_speedup
        return Viewing(self._visibility, 0 < lines**2 * 16 / 9 <= video.shape[-2] * video.shape[-1])

    def _of_chroma(
        self, videos: Sequence[Tensor], subsampling: tuple[int, int], adm3: Tensor
    ) -> Features:
        options, (height, width) = self._options, videos[0].shape[-2:]
        size = height // subsampling[1], width // subsampling[0]
        # A tensor's chroma is at full size, whatever it was stored at.
        is_full = videos[2].shape[-2:] == videos[0].shape[-2:]
        shared = (subsampling[1], subsampling[0]) if is_full else (1, 1)

        down, across = (
            constant(shrinking, adm3, *axis, options.speed_prescale, adm3.dtype)
            for axis in zip(videos[2].shape[-2:], size, shared, strict=True)
        )

        def shrunk(planes: Tensor) -> tuple[Tensor, Tensor]:
            return details_and_colors(weighted_rows(planes, down.thumbnail), down, across)

        (ours, colours), (theirs, true_colours) = (of_all_planes(shrunk, x) for x in videos[2:])
        gaps, is_sound = entropic_difference(
            ours, theirs, noise=options.speed_sigma_nn, floor=options.speed_nn_floor
        )
        measured = gaps.sum(-1) / is_sound.sum(-1).clamp_min(1)
        # As in libvmaf, luma's damage stands in where chroma shows none.
        is_blank = (measured == 0) & ~(is_sound.any(-1) & (ours == theirs).flatten(2).all(-1))
        guess = options.chroma_correction_parameter * (1 - adm3)
        # libvmaf stops there, and so gives a grey encode full marks.
        error, saturation = (
            each.detach().square().sum(2).mean((2, 3))
            for each in (colours - true_colours, true_colours)
        )
        is_lost = (error > _WRONG_LEVELS**2) & (error > _WRONG_SHARE**2 * saturation)
        guess = guess.masked_fill(is_lost, options.speed_max_val)
        measured = _bounded(measured, None, options.speed_max_val)
        return {
            "speed_chroma_uv": measured,
            "chroma_damage": torch.where(is_blank, guess, measured),
            "color_lost": is_lost.to(measured.dtype),
        }


def _bounded(values: Tensor, least: float | None, most: float | None) -> Tensor:
    """The gradient is that of the values as they were, so training can leave the bound."""
    return with_gradient(values.detach().clamp(least, most), values)
