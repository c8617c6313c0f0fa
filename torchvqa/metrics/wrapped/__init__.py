"""Other libraries' picture metrics as video metrics."""

from torchvqa.metrics.wrapped.metric import wrap

__all__ = ["wrap"]
