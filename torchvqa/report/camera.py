"""The plots of a camera test, after the thesis's figures 3-3 to 3-17."""

import math
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from torchvqa.camera import CameraResult
from torchvqa.report.figures import new_figure, plain

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_TITLES = {"tpr": "TPR", "phtd": "PhTD", "petd": "PeTD"}
_MOST_NAMED = 10


def speed_plot(results: Sequence[CameraResult], modes: Sequence[str] | None = None) -> "Figure":
    """Each metric against speed, with a quadratic through each mode that has three speeds."""
    figure = new_figure(13, 4)
    groups = _by_mode(results, modes)
    for position, (metric, title) in enumerate(_TITLES.items(), start=1):
        axes, handles = figure.add_subplot(1, 3, position), []
        for members in groups.values():
            x, y = np.array([(r.speed, r.scores[metric]) for r in members]).T
            handles += axes.plot(x, y, "o", markersize=4)
            if len(np.unique(x // 10)) >= 3:
                span = np.linspace(x.min(), x.max(), 100)
                curve = np.polynomial.Polynomial.fit(x, y, 2)
                axes.plot(span, curve(span), color=handles[-1].get_color(), linewidth=1.2)
        axes.set(xlabel="speed (pixels a second)", ylabel=title)
        axes.grid(alpha=0.25)
    if len(groups) > 1:
        _legend(figure, handles, list(groups))
    return figure


def sfr_plot(results: Sequence[CameraResult], modes: Sequence[str] | None = None) -> "Figure":
    """The spatial frequency response of each recording, in a panel for each mode."""
    groups = _by_mode(results, modes)
    across = min(2, len(groups))
    down = math.ceil(len(groups) / across)
    figure = new_figure(7 * across, 4 * down)
    for position, (mode, members) in enumerate(groups.items(), start=1):
        axes = figure.add_subplot(down, across, position)
        members = sorted(members, key=lambda result: round(result.speed))
        lines = [axes.plot(r.frequencies, r.sfr, linewidth=0.9)[0] for r in members]
        axes.axhline(1, color="black", linewidth=0.8, linestyle="--")
        axes.set(
            xlabel="frequency (cycles a pixel)", ylabel="SFR", xlim=(0, 0.5), title=plain(mode)
        )
        axes.set_ylim(bottom=0)
        axes.grid(alpha=0.25)
        if len(members) <= _MOST_NAMED:
            axes.legend(lines, [plain(_label(r)) for r in members], frameon=False, fontsize=8)
        else:
            _colour_by_speed(figure, axes, lines, [r.speed for r in members])
    return figure


def star_plot(result: CameraResult) -> "Figure":
    """A recording's log Gabor energies by direction, beside the ideal chart's."""
    figure = new_figure(11, 7)
    figure.suptitle(plain(_label(result)))
    for row, kind in enumerate(("physical", "perceptual")):
        seen, ideal = (np.array(result.energies[key]) for key in (kind, f"{kind}_ideal"))
        for scale, name in enumerate(("fine", "middle", "coarse")):
            axes: Any = figure.add_subplot(2, 3, 3 * row + scale + 1, projection="polar")
            angles = np.linspace(0, math.tau, 2 * seen.shape[1] + 1)
            lines = [
                axes.plot(angles, np.resize(values[scale], len(angles)), style)[0]
                for values, style in ((ideal, "b--"), (seen, "r-"))
            ]
            both = np.concatenate([seen[scale], ideal[scale]])
            low, high = math.floor(both.min() - 0.5), both.max() + 0.2
            axes.set_rlim(low, high)
            axes.set_rticks(np.arange(low + 1, high, math.ceil((high - low) / 5)))
            axes.set_theta_direction(-1)  # As the picture's rows run downward.
            axes.tick_params(labelsize=7)
            axes.set_title(f"{kind}, {name}", size=10)
    _legend(figure, lines, ["ideal chart", "recording"])
    return figure


def oecf_plot(results: Sequence[CameraResult]) -> "Figure":
    """The OECF of each recording that has a measured one."""
    figure = new_figure(6, 4)
    axes = figure.add_subplot()
    for levels in dict.fromkeys(result.oecf.levels for result in results):
        if levels is not None:
            axes.plot(np.linspace(0, 1, len(levels)), levels, ".-", linewidth=0.9)
    axes.set(xlabel="reflectance", ylabel="luma (8-bit levels)", title="OECF")
    axes.grid(alpha=0.25)
    return figure


def _by_mode(
    results: Sequence[CameraResult], modes: Sequence[str] | None
) -> dict[str, list[CameraResult]]:
    if not results:
        raise ValueError("there are no results to plot")
    groups: dict[str, list[CameraResult]] = {}
    for result, mode in zip(results, modes or [""] * len(results), strict=True):
        groups.setdefault(mode, []).append(result)
    return groups


def _label(result: CameraResult) -> str:
    name = result.path.replace("\\", "/").rpartition("/")[2]
    return name if result.frames == 1 else f"{name}, {result.speed:.0f} pixels/s"


def _legend(figure: "Figure", handles: list[Any], names: list[str]) -> None:
    figure.legend(handles, map(plain, names), loc="outside right upper", frameon=False)


def _colour_by_speed(figure: "Figure", axes: Any, lines: list[Any], speeds: list[float]) -> None:
    from matplotlib.cm import ScalarMappable
    from matplotlib.colors import Normalize

    scale = ScalarMappable(Normalize(0, max(*speeds, 1)))
    for line, colour in zip(lines, scale.to_rgba(np.array(speeds)), strict=True):
        line.set_color(colour)
    figure.colorbar(scale, ax=axes, label="speed (pixels a second)")
