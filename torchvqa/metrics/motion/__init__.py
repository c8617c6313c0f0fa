"""The ``motion`` metric: what it measures on small frames, the shots, and the rules for faults."""

from torchvqa.metrics.motion.metric import Motion

__all__ = ["Motion"]
