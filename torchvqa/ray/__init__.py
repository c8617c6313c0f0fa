"""A stage for Ray Data that scores videos. It needs the ``ray`` extra."""

from torchvqa.errors import needs_extra

with needs_extra("ray", "torchvqa.ray"):
    import pyarrow  # noqa: F401
    import ray  # noqa: F401

from torchvqa.ray.stage import score

__all__ = ["score"]
