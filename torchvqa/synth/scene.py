"""A clean synthetic clip, for demonstrations, tests and benchmarks."""

import torch
from torch import Tensor
from torch.nn.functional import grid_sample, interpolate


def moving_scene(frames: int = 30, height: int = 360, width: int = 640, *, seed: int = 0) -> Tensor:
    """A slow pan over textured hills under a smooth sky, with a ball crossing it.

    It has no noise, and like real footage it has flat areas, edges, texture and two motions.

    Returns:
        RGB, ``(frames, 3, height, width)``.

    Example:
        >>> moving_scene(2, 48, 64).shape
        torch.Size([2, 3, 48, 64])
    """
    if min(frames, height, width) < 1:
        raise ValueError(f"sizes must be at least 1, got {frames} frames of {width}×{height}")
    generator = torch.Generator().manual_seed(seed)
    landscape = _landscape(height + 2, width + width // 2 + 2, generator)
    rows, columns = torch.meshgrid(torch.arange(height), torch.arange(width), indexing="ij")
    ball_color = torch.tensor([0.85, 0.3, 0.2])[:, None, None]
    video = torch.empty(frames, 3, height, width)
    for t in range(frames):
        across = (columns + 1.3 * t + 0.5) / landscape.shape[2]
        grid = torch.stack([across, (rows + 1.5) / landscape.shape[1]], dim=-1) * 2 - 1
        view = grid_sample(landscape[None], grid[None], "bicubic", "reflection", False)[0]
        radius = height / 9
        distance = torch.hypot(columns - (width / 5 + 3.4 * t) % width, rows - 0.55 * height)
        ball = ball_color * (1 - 0.5 * (distance / radius).square())
        video[t] = torch.lerp(view, ball, (radius - distance).clamp(0, 1))
    return video.clamp_(0, 1)


def _landscape(height: int, width: int, generator: torch.Generator) -> Tensor:
    depth = torch.linspace(0, 1, height)[:, None]
    sky = torch.tensor([0.35, 0.55, 0.85])[:, None, None] + 0.3 * depth
    picture = sky.expand(3, height, width)
    hills = (
        (0.4, (0.4, 0.45, 0.5), 0.1),
        (0.58, (0.3, 0.45, 0.2), 0.2),
        (0.78, (0.3, 0.25, 0.15), 0.3),
    )
    for horizon, color, roughness in hills:
        ridge = horizon + 0.08 * _fractal(1, width, generator, decay=0.5)
        texture = 1 + roughness * _fractal(height, width, generator, decay=0.85)
        ground = torch.tensor(color)[:, None, None] * texture
        picture = torch.lerp(picture, ground, ((depth - ridge) * height).clamp(0, 1))
    return picture


def _fractal(height: int, width: int, generator: torch.Generator, *, decay: float) -> Tensor:
    """Smooth random layers, from 128 pixels a bump down to 2, each weaker than the last."""
    total = torch.zeros(height, width)
    for octave in range(7):
        cell = 128 >> octave
        coarse = torch.randn(1, 1, height // cell + 2, width // cell + 2, generator=generator)
        layer = interpolate(coarse, scale_factor=cell, mode="bicubic")[0, 0, :height, :width]
        total += 0.6 * decay**octave * layer
    return total
