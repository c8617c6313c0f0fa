"""Streaming files through metrics."""

from torchvqa.scoring.batch import score_files
from torchvqa.scoring.memo import ReferenceMemo
from torchvqa.scoring.result import Failure, Result
from torchvqa.scoring.single import score

__all__ = ["Failure", "ReferenceMemo", "Result", "score", "score_files"]
