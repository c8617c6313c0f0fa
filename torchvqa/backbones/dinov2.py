"""DINOv2-small (Oquab et al., 2023), a vision transformer, with its published weights frozen."""

import os
from collections.abc import Iterator
from functools import lru_cache

import torch
from safetensors.torch import load
from torch import Tensor, nn
from torch.nn.functional import gelu, interpolate, layer_norm, linear, scaled_dot_product_attention

from torchvqa.errors import WeightsError
from torchvqa.runtime.downloads import HubFile
from torchvqa.runtime.precision import is_quick_in_bfloat16, is_reduced

CHECKPOINT = HubFile(
    "facebook/dinov2-small",
    "model.safetensors",
    "ae1e99fcefd534ed978cdeb8326f08030c96e28b7a81ffcbc98a857c84d14be1",
    88,
    "ed25f3a31f01632728cabb09d1542f84ab7b0056",
)
FOLDER_VARIABLE = "TORCHVQA_BACKBONE"
WIDTH, BLOCKS, PATCH = 384, 12, 14

_HEADS = 6
_MEAN, _DEVIATION = (0.485, 0.456, 0.406), (0.229, 0.224, 0.225)


class DINOv2(nn.Module):
    """Its weights are buffers that no optimiser reaches and no checkpoint holds.

    Args:
        folder: Holds the weights, in place of a download.
        user: The metric to name if they cannot be had.
        bfloat16: Round the blocks' products to that where it is quicker. The pixels, the norms and
            the sum over the blocks stay in float32, which they need.
    """

    first_token: Tensor
    positions: Tensor

    def __init__(
        self, folder: str | os.PathLike[str] | None = None, *, user: str, bfloat16: bool = False
    ) -> None:
        super().__init__()
        self.may_round = bfloat16
        place = folder or os.environ.get(FOLDER_VARIABLE)
        try:
            weights = _read_weights(os.fspath(place) if place else None)
        except WeightsError as error:
            raise WeightsError(
                f"{user} needs its backbone: {error}. Save {CHECKPOINT.address} in a folder, and "
                f"name that folder in {FOLDER_VARIABLE} or the option backbone"
            ) from error
        for name, weight in weights.items():
            self.register_buffer(name, weight, persistent=False)

    def forward(self, pictures: Tensor) -> Iterator[Tensor]:
        """From ``(N, 3, H, W)`` RGB, the class token and then the patches' after each block.

        Pictures are scaled to the nearest whole number of patches, `patch_grid`, in row order.
        """
        dtype, grid = pictures.dtype, patch_grid(*pictures.shape[2:])
        if (size := (grid[0] * PATCH, grid[1] * PATCH)) != pictures.shape[2:]:
            pictures = interpolate(pictures, size, mode="bilinear", antialias=True)
        positions = interpolate(self.positions, grid, mode="bicubic")[0].flatten(1).T
        positions = torch.cat([self.first_token, positions])
        is_rounded = self.may_round and is_quick_in_bfloat16(pictures)
        # On a GPU float64 is many times slower, and TF32 hardly moves what the tokens say.
        if is_reduced("matmul", pictures) and not pictures.is_cuda:
            pictures = pictures.double()

        def pair(name: str, dtype: torch.dtype = pictures.dtype) -> tuple[Tensor, Tensor]:
            weight, bias = (getattr(self, f"{name}_{part}") for part in ("weight", "bias"))
            return weight.to(dtype), bias.to(dtype)

        def product(values: Tensor, name: str) -> Tensor:
            values = values.bfloat16() if is_rounded else values
            return linear(values, *pair(name, values.dtype))

        patches = pictures.unflatten(3, (-1, PATCH)).unflatten(2, (-1, PATCH))
        tokens = linear(patches.permute(0, 2, 4, 1, 3, 5).flatten(3).flatten(1, 2), *pair("patch"))
        tokens = torch.cat([torch.zeros_like(tokens[:, :1]), tokens], 1) + positions.to(tokens)
        for i in range(BLOCKS):
            mixed = product(layer_norm(tokens, (WIDTH,), *pair(f"norm1_{i}"), 1e-6), f"qkv_{i}")
            query, key, value = mixed.unflatten(2, (3, _HEADS, -1)).permute(2, 0, 3, 1, 4)
            attended = _attend(query, key, value).transpose(1, 2).flatten(2)
            tokens = tokens + product(attended, f"attended_{i}")
            hidden = product(layer_norm(tokens, (WIDTH,), *pair(f"norm2_{i}"), 1e-6), f"in_{i}")
            tokens = tokens + product(gelu(hidden), f"out_{i}")
            yield tokens.to(dtype)


def patch_grid(height: int, width: int) -> tuple[int, int]:
    """The rows and the columns of patches that a picture of this size has."""
    return max(1, round(height / PATCH)), max(1, round(width / PATCH))


def _attend(query: Tensor, key: Tensor, value: Tensor) -> Tensor:
    """The fused operation takes half the time, but has no second derivative."""
    if query.requires_grad:
        return (query @ key.mT).softmax(-1) @ value
    return scaled_dot_product_attention(query, key, value, scale=1.0)


@lru_cache(maxsize=1)
def _read_weights(place: str | None) -> dict[str, Tensor]:
    """Read once for all the metrics of a process, with every constant factor folded in."""
    stored = load(CHECKPOINT.read_from(place) if place else CHECKPOINT.download())

    def pair(name: str, gain: Tensor | float = 1.0) -> tuple[Tensor, Tensor]:
        weight, bias = stored[f"{name}.weight"], stored[f"{name}.bias"]
        return (weight.movedim(0, -1) * gain).movedim(-1, 0).contiguous(), bias * gain

    weight, bias = pair("embeddings.patch_embeddings.projection")
    weight = weight / torch.tensor(_DEVIATION).view(3, 1, 1)
    offset = (weight * torch.tensor(_MEAN).view(3, 1, 1)).sum((1, 2, 3))
    pairs = {"patch": (weight.flatten(1), bias - offset)}
    for i in range(BLOCKS):
        block = f"encoder.layer.{i}"
        gains = {"query": (WIDTH // _HEADS) ** -0.5, "key": 1.0, "value": 1.0}
        parts = [pair(f"{block}.attention.attention.{name}", gain) for name, gain in gains.items()]
        first, second = (stored[f"{block}.layer_scale{n}.lambda1"] for n in (1, 2))
        pairs |= {
            f"norm1_{i}": pair(f"{block}.norm1"),
            f"qkv_{i}": (torch.cat([w for w, _ in parts]), torch.cat([b for _, b in parts])),
            f"attended_{i}": pair(f"{block}.attention.output.dense", first),
            f"norm2_{i}": pair(f"{block}.norm2"),
            f"in_{i}": pair(f"{block}.mlp.fc1"),
            f"out_{i}": pair(f"{block}.mlp.fc2", second),
        }
    positions = stored["embeddings.position_embeddings"][0]
    return {
        "first_token": stored["embeddings.cls_token"][0] + positions[:1],
        "positions": positions[1:].unflatten(0, (37, 37)).permute(2, 0, 1)[None],
        **{f"{name}_weight": weight for name, (weight, _) in pairs.items()},
        **{f"{name}_bias": bias for name, (_, bias) in pairs.items()},
    }
