"""What all heads share: standardisation, checks, and a record of where the weights came from."""

from dataclasses import dataclass, field
from typing import Any, ClassVar, Self

import numpy as np
import torch
from numpy.typing import ArrayLike
from torch import Tensor, nn

from torchvqa.runtime.modules import StableModule
from torchvqa.runtime.precision import without_autocast

Values = Tensor | ArrayLike

# Raised when a default model changes. A head that names no options gets the models of its time.
_GENERATION = 3


@dataclass(frozen=True)
class Provenance:
    """What a head was fitted on. A metric refuses a head whose record does not fit it.

    Attributes:
        metric: The metric whose features it takes, if known.
        options: That metric's options at the time.
        feature_names: Its inputs, in order, if known.
        label: What it predicts, in words.
        higher_is_better: False for a label such as DMOS.
    """

    metric: str | None = None
    options: dict[str, Any] = field(default_factory=dict)
    feature_names: tuple[str, ...] = ()
    label: str = "an unstated label"
    higher_is_better: bool = True


class Head(StableModule):
    """Maps ``(N, n_features)`` to ``(N,)``, once fitted or loaded.

    Features and targets are standardised inside. The parameters do not require gradients until
    asked to, by ``requires_grad_()`` or a metric's ``trainable=True``.

    Attributes:
        provenance: Saved with the weights.
        config: The constructor's arguments.
    """

    kind: ClassVar[str]
    # Which of a retrained metric's weights the features came from, if the provenance does not say.
    # It is 1 for a head that version 0.1.0 saved.
    _generation = _GENERATION
    mean: Tensor
    scale: Tensor
    target: Tensor  # The targets' mean and standard deviation; the latter is 0 until fitted.

    def __init__(self, n_features: int, **config: Any) -> None:
        super().__init__()
        if not isinstance(n_features, int) or n_features < 1:
            raise ValueError(f"n_features must be a whole number of at least 1, got {n_features!r}")
        self.n_features = n_features
        self.config = {"n_features": n_features, **config}
        self.provenance = Provenance()
        self.fitted = False
        self._frozen = False
        self.register_buffer("mean", torch.zeros(n_features))
        self.register_buffer("scale", torch.ones(n_features))
        self.register_buffer("target", torch.zeros(2))

    def forward(self, features: Values) -> Tensor:
        if not self.fitted:
            raise RuntimeError(f"this {type(self).__name__} is untrained: fit it or load one")
        if self._frozen and any(weight.requires_grad for weight in self.parameters()):
            # A parent's requires_grad_() reaches the parameters without asking the head.
            detached = {name: weight.detach() for name, weight in self.named_parameters()}
            return torch.func.functional_call(self, detached, (features,))
        if not isinstance(features, Tensor):
            features = torch.tensor(as_array(features), device=self.mean.device)
        x = features if features.dtype == torch.float64 else features.float()
        x = x[:, None] if self.n_features == 1 and x.ndim == 1 else x
        if x.ndim == 0 or x.shape[-1] != self.n_features:
            raise ValueError(f"expected (N, {self.n_features}) features, got {tuple(x.shape)}")
        with without_autocast(x.device):
            centre, spread = self.target.to(x)
            standard = (self._prepared(x) - self.mean.to(x)) / self.scale.to(x)
            return self._predict(standard) * spread + centre

    def fit(self, features: Values, targets: Values, sources: Values | None = None) -> Self:
        """Fit from scratch. The same data always gives the same head.

        Args:
            features: ``(N, n_features)``.
            targets: ``(N,)``.
            sources: Which content each row shows, if several rows share one.
        """
        x, y = as_array(features), as_array(targets)
        x = x[:, None] if x.ndim == 1 else x
        y = y[:, 0] if y.shape[1:] == (1,) else y
        if y.ndim != 1 or x.shape != (len(y), self.n_features):
            raise ValueError(
                f"expected (N, {self.n_features}) features and (N,) targets, "
                f"got {x.shape} and {y.shape}"
            )
        if len(y) < 3:
            raise ValueError(f"fitting needs at least 3 rows, got {len(y)}")
        broken = np.flatnonzero(~np.isfinite(np.column_stack([x, y])).all(1))
        if len(broken):
            raise ValueError(
                f"{len(broken)} rows hold NaN or infinity; the first is row {broken[0]}"
            )
        groups = None if sources is None else group_numbers(sources, len(y))
        x = self._prepare_for(x)
        (mean, scale), (centre, spread) = _location_and_scale(x), _location_and_scale(y)
        fitted = self._fit((x - mean) / scale, (y - centre) / spread, groups)
        self._generation = _GENERATION
        return self._adopt(mean=mean, scale=scale, target=[centre, spread], **fitted)

    def requires_grad_(self, requires_grad: bool = True) -> Self:
        """Once frozen by this, a head stays frozen whatever is done to its parent."""
        self._frozen = not requires_grad
        return super().requires_grad_(requires_grad)

    def extra_repr(self) -> str:
        return f"n_features={self.n_features}, predicts {self.provenance.label}"

    def _prepared(self, x: Tensor) -> Tensor:
        """The features as they are standardised."""
        return x

    def _prepare_for(self, x: np.ndarray) -> np.ndarray:
        """Adapt `_prepared` to the rows that are to be fitted, and apply it to them."""
        return x

    def _predict(self, x: Tensor) -> Tensor:
        """From standardised features to a standardised target."""
        raise NotImplementedError

    def _fit(self, x: np.ndarray, y: np.ndarray, groups: np.ndarray | None) -> dict[str, Any]:
        """The value of each parameter, by name, for standardised data."""
        raise NotImplementedError

    @torch.no_grad()
    def _adopt(self, **values: Any) -> Self:
        for name, value in values.items():
            getattr(self, name).copy_(torch.tensor(np.asarray(value, dtype=np.float64)))
        self.fitted = True
        return self

    def _load_from_state_dict(self, state: dict[str, Any], prefix: str, *rest: Any) -> None:
        super()._load_from_state_dict(state, prefix, *rest)
        if (target := state.get(f"{prefix}target")) is not None and target.shape == (2,):
            # Meta and fake tensors have no values to look at.
            readable = type(target) is Tensor and not target.is_meta
            self.fitted = not readable or bool(target[1] != 0)


def frozen_parameter(*shape: int) -> nn.Parameter:
    return nn.Parameter(torch.zeros(shape), requires_grad=False)


def as_array(values: Values) -> np.ndarray:
    if isinstance(values, Tensor):
        return values.detach().cpu().double().numpy()
    return np.array(values, dtype=np.float64)


def group_numbers(sources: Values, rows: int) -> np.ndarray:
    """Number the distinct sources from 0."""
    names = np.asarray(sources.cpu() if isinstance(sources, Tensor) else sources)
    if names.shape != (rows,):
        raise ValueError(f"expected one source for each of {rows} rows, got shape {names.shape}")
    return np.unique(names, return_inverse=True)[1]


def _location_and_scale(values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    mean, spread = values.mean(0), values.std(0)
    # What varies by less than float32 can show is a constant.
    return mean, np.where(spread > 1e-7 * np.abs(mean) + 1e-30, spread, np.maximum(np.abs(mean), 1))
