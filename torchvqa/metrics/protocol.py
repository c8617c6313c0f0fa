"""The options ``protocol`` and ``border``: measuring frames as super-resolution papers do."""

from collections.abc import Mapping
from typing import Any, Literal

from torch import Tensor

from torchvqa.core.checks import check_choice, check_count
from torchvqa.ops.color import from_codes, mixed, rgb_to_ycbcr

Protocol = Literal["sr"] | None


def protocol_options(protocol: Protocol, border: int) -> dict[str, Any]:
    """They are stated only if set, so that earlier results and heads still match."""
    check_choice("protocol", protocol, (None, "sr"))
    check_count("border", border, 0)
    if border and protocol is None:
        raise ValueError("border is a part of protocol='sr'; pass that too")
    return {"protocol": protocol, "border": border} if protocol else {}


def by_protocol(video: Tensor, options: Mapping[str, Any]) -> Tensor:
    """Without the border, and unless all channels count, with RGB as BT.601's video-range luma."""
    if "protocol" not in options:
        return video
    if border := options["border"]:
        video = video[..., border:-border, border:-border]
    if video.shape[-3] == 1 or options.get("channels") == "all":
        return video
    return mixed(from_codes(video), rgb_to_ycbcr("bt601")[:1])
