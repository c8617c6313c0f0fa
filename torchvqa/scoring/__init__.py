"""Streaming files through metrics."""

from torchvqa.compat import results as _results  # noqa: F401
from torchvqa.scoring.many_files import score_files
from torchvqa.scoring.one_file import score
from torchvqa.scoring.result import Failure, Result
from torchvqa.scoring.shared_reference import ReferenceMemo

__all__ = ["Failure", "ReferenceMemo", "Result", "score", "score_files"]
