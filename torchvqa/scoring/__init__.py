"""Streaming files through metrics."""

from torchvqa.scoring.memo import ReferenceMemo
from torchvqa.scoring.result import Result
from torchvqa.scoring.single import score

__all__ = ["ReferenceMemo", "Result", "score"]
