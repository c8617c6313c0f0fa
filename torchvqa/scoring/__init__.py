"""Streaming files through metrics."""

from torchvqa.scoring.result import Result
from torchvqa.scoring.single import score

__all__ = ["Result", "score"]
