"""The convolutional network of the ``blind`` metric."""

from typing import Self

import torch
from torch import Tensor, nn
from torch.nn.functional import interpolate, linear, pad

from torchvqa.runtime.precision import conv2d, is_reduced

KINDS = ("compression", "noise", "blur", "packet_loss")

_WIDTHS = (32, 48, 64, 96, 96)
_GROUPS, _EMBEDDING = 4, 96


class _Conv(nn.Conv2d):
    """Follows its input to float64, as `_Linear` does."""

    def forward(self, input: Tensor) -> Tensor:
        assert self.bias is not None
        return conv2d(input, self.weight.to(input), self.bias.to(input), stride=self.stride)


class _Linear(nn.Linear):
    def forward(self, input: Tensor) -> Tensor:
        wide = input.double() if is_reduced("matmul", input) else input
        return linear(wide, self.weight.to(wide), self.bias.to(wide)).to(input.dtype)


def _bordered(features: Tensor) -> Tensor:
    """Zeros would mark the border, and the network would learn the size of its training tiles."""
    return pad(features, (1, 1, 1, 1), mode="replicate")


class BlindNetwork(nn.Module):
    """Filters with no DC, the logarithm of their magnitudes, four convolutions, and attention.

    The logarithm turns contrast into an offset, so the later layers can compare bands whatever the
    lighting. Attention lets bars, skies and soft backgrounds count for little in the frame's mean.
    Nothing acts differently in training mode.
    """

    def __init__(self) -> None:
        super().__init__()
        a, b, c, d, e = _WIDTHS
        self.bands = _Conv(1, a, 8, stride=4)
        shapes = ((a, b, 2), (b, c, 2), (c, d, 2), (d, e, 1))
        self.layers = nn.ModuleList(_Conv(i, o, 3, stride) for i, o, stride in shapes)
        self.embed = _Conv(e, _EMBEDDING + _GROUPS, 1)
        self.judge = nn.Sequential(
            _Linear(_EMBEDDING, _EMBEDDING), nn.SiLU(), _Linear(_EMBEDDING, 1 + len(KINDS))
        )
        self.near, self.far = _Conv(c, 2, 1), _Conv(e, 2, 1)
        self.to(memory_format=torch.channels_last)

    @classmethod
    def frozen(cls, state: dict[str, Tensor]) -> Self:
        """With its weights as buffers, which no optimiser can reach."""
        with torch.device("meta"):  # Making a metric must not use up random numbers.
            network = cls()
        network.to_empty(device="cpu").load_state_dict(state)
        for module in network.modules():
            for name, weight in list(module.named_parameters(recurse=False)):
                delattr(module, name)
                module.register_buffer(name, weight.detach())
        return network

    def forward(self, planes: Tensor) -> tuple[Tensor, Tensor]:
        """From ``(N, H, W)`` luma to features every 16 pixels and every 32."""
        responses = self.bands((planes - 0.5)[:, None])
        fine = (responses.abs() if responses.requires_grad else responses.abs_()).add_(1).log_()
        fine = self.layers[1](_bordered(self.layers[0](fine).relu_())).relu_()
        coarse = self.layers[2](_bordered(fine)).relu_()
        return fine, self.layers[3](_bordered(coarse)).relu_() + coarse

    def logits(self, coarse: Tensor) -> Tensor:
        """Of the score and of each kind of damage: ``(N, 5)``."""
        values, attention = self.embed(coarse).flatten(2).split([_EMBEDDING, _GROUPS], dim=1)
        weights = (4 * torch.tanh(attention / 4)).softmax(-1)
        pooled = (values.relu().unflatten(1, (_GROUPS, -1)) * weights[:, :, None]).sum(-1)
        return self.judge(pooled.flatten(1))

    def local(self, fine: Tensor, coarse: Tensor) -> Tensor:
        """For each cell, the logit of its SSIM and the logarithm of its error: ``(N, 2, h, w)``."""
        size = [2 * side - 1 for side in coarse.shape[2:]]
        context = interpolate(self.far(coarse), size, mode="bilinear", align_corners=True)
        margins = (0, fine.shape[3] - size[1], 0, fine.shape[2] - size[0])
        return self.near(fine) + pad(context, margins, mode="replicate")
