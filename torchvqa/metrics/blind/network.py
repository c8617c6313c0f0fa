"""The convolutional network of the ``blind`` metric."""

from collections.abc import Iterator
from typing import Any, NamedTuple, Self

import torch
from torch import Tensor, nn
from torch.nn.functional import interpolate, linear, pad

from torchvqa.kernels.operators import log_bands
from torchvqa.ops.framing import Span, cut_to_corner, inside
from torchvqa.runtime.precision import conv2d, is_reduced

Box = tuple[Span, Span] | None

KINDS = ("compression", "noise", "blur", "packet_loss")

_WIDTHS = (32, 48, 64, 96, 96)
_GROUPS, _EMBEDDING = 4, 96


class _Conv(nn.Conv2d):
    """Follows its input to float64, as `_Linear` does."""

    def forward(self, input: Tensor) -> Tensor:
        assert self.bias is not None
        return conv2d(input, self.weight.to(input), self.bias.to(input), stride=self.stride)


class _Bands(nn.Conv2d):
    def forward(self, input: Tensor) -> Tensor:
        return log_bands(input[:, 0], [self.weight, self.bias]).movedim(-1, 1)


class _Linear(nn.Linear):
    def forward(self, input: Tensor) -> Tensor:
        wide = input.double() if is_reduced("matmul", input) else input
        return linear(wide, self.weight.to(wide), self.bias.to(wide)).to(input.dtype)


class Stage(NamedTuple):
    """``(N, C, H, W)`` features, and the part of them that shows the picture and not its bars."""

    features: Tensor
    box: Box

    def cut(self) -> "Stage":
        """With the box in the top left corner, and its edges repeated beyond it."""
        if self.box is None:
            return self
        rows, columns = (Span(span.start * 0, span.length) for span in self.box)
        return Stage(cut_to_corner(self.features, self.box), (rows, columns))

    def through(self, layer: Any, *, bordered: bool = False) -> "Stage":
        features = self.features
        if bordered:
            # Zeros would mark the border, and the network would learn the size of its tiles.
            features = pad(self.cut().features, (1, 1, 1, 1), mode="replicate")
        if self.box is None:
            return Stage(layer(features), None)
        lost, stride = layer.kernel_size[0] - 2 * bordered, layer.stride[0]
        rows, columns = (Span(span.start, (span.length - lost) // stride + 1) for span in self.box)
        return Stage(layer(features), (rows, columns))

    def rectified(self) -> "Stage":
        return Stage(self.features.relu_(), self.box)


class BlindNetwork(nn.Module):
    """Filters with no DC, the logarithm of their magnitudes, four convolutions, and attention.

    The logarithm turns contrast into an offset, so the later layers can compare bands whatever the
    lighting. Attention lets bars, skies and soft backgrounds count for little in the frame's mean.
    Nothing acts differently in training mode.
    """

    def __init__(self) -> None:
        super().__init__()
        a, b, c, d, e = _WIDTHS
        self.bands = _Bands(1, a, 8, stride=4)
        shapes = ((a, b, 2), (b, c, 2), (c, d, 2), (d, e, 1))
        self.layers = nn.ModuleList(_Conv(i, o, 3, stride) for i, o, stride in shapes)
        self.embed = _Conv(e, _EMBEDDING + _GROUPS, 1)
        self.judge = nn.Sequential(
            _Linear(_EMBEDDING, _EMBEDDING), nn.SiLU(), _Linear(_EMBEDDING, 1 + len(KINDS))
        )
        self.near, self.far = _Conv(c, 2, 1), _Conv(e, 2, 1)
        self.to(memory_format=torch.channels_last)

    @classmethod
    def frozen(cls, state: dict[str, Tensor], *, saved: bool = True) -> Self:
        """With its weights as buffers, which no optimiser reaches; in checkpoints if ``saved``."""
        with torch.device("meta"):  # Making a metric must not use up random numbers.
            network = cls()
        own = {name: weight.to(torch.float32, copy=True) for name, weight in state.items()}
        network.load_state_dict(own, assign=True)
        network.to(memory_format=torch.channels_last)
        for module in network.modules():
            for name, weight in list(module.named_parameters(recurse=False)):
                delattr(module, name)
                module.register_buffer(name, weight.detach(), persistent=saved)
        return network

    def forward(self, planes: Tensor) -> tuple[Tensor, Tensor]:
        """From ``(N, H, W)`` luma to features every 16 pixels and every 32."""
        *_, fine, coarse = self.stages(planes)
        return fine.features, coarse.features

    def stages(self, planes: Tensor, box: Box = None) -> Iterator[Stage]:
        """The features every 4, 8, 16 and 32 pixels. With a box, they are those of its crop."""
        yield (stage := Stage(planes[:, None], box).cut().through(self.bands))
        yield (stage := stage.through(self.layers[0]).rectified())
        yield (stage := stage.through(self.layers[1], bordered=True).rectified())
        stage = stage.through(self.layers[2], bordered=True).rectified()
        last = stage.through(self.layers[3], bordered=True).rectified()
        yield Stage(last.features + stage.features, stage.box)

    def logits(self, coarse: Tensor, box: Box = None) -> Tensor:
        """Of the score and of each kind of damage: ``(N, 5)``."""
        return self.judge(self.attended(coarse, box))

    def attended(self, coarse: Tensor, box: Box = None) -> Tensor:
        """The mean of the cells in the box, weighted by attention: ``(N, 96)``."""
        values, attention = self.embed(coarse).flatten(2).split([_EMBEDDING, _GROUPS], dim=1)
        attention = 4 * torch.tanh(attention / 4)
        if box is not None:
            attention = attention.masked_fill(~inside(coarse, box).flatten(2), -torch.inf)
        weights = attention.softmax(-1)[:, :, None]
        return (values.relu().unflatten(1, (_GROUPS, -1)) * weights).sum(-1).flatten(1)

    def local(self, fine: Tensor, coarse: Tensor) -> Tensor:
        """For each cell, the logit of its SSIM and the logarithm of its error: ``(N, 2, h, w)``."""
        size = [2 * side - 1 for side in coarse.shape[2:]]
        context = interpolate(self.far(coarse), size, mode="bilinear", align_corners=True)
        margins = (0, fine.shape[3] - size[1], 0, fine.shape[2] - size[0])
        return self.near(fine) + pad(context, margins, mode="replicate")
