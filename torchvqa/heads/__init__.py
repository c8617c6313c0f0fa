"""Heads: small regressors from a metric's features to a score."""

from torchvqa.heads.alignment import LocalAlignment, align_sources
from torchvqa.heads.base import Head, Provenance
from torchvqa.heads.logistic import Logistic
from torchvqa.heads.mlp import MLP
from torchvqa.heads.ridge import Ridge
from torchvqa.heads.storage import load_head, save_head
from torchvqa.heads.svr import LinearSVR

__all__ = [
    "MLP",
    "Head",
    "LinearSVR",
    "LocalAlignment",
    "Logistic",
    "Provenance",
    "Ridge",
    "align_sources",
    "load_head",
    "save_head",
]
