"""The ``opinion`` metric, the features that it judges by, and its pretrained backbone."""

from torchvqa.metrics.opinion.metric import Opinion

__all__ = ["Opinion"]
