"""The attributes and method names that metrics had in versions 0.1.0 and 0.2.0.

Each earlier attribute is a descriptor that reads and writes a field of one of the three specs. When
a subclass sets one in its body, the value is moved into the subclass's spec.
"""

import inspect
from collections.abc import Callable, Mapping
from dataclasses import replace
from functools import wraps
from typing import Any

from torchvqa.core.interface import MetricInterface
from torchvqa.core.metric import Metric
from torchvqa.core.specs import InputSpec
from torchvqa.metrics.planar import PlanarMetric

_METHODS = {
    "_measure": "measure_frames",
    "_pool": "pool_features",
    "_score": "score_features",
    "_maps": "measure_maps",
    "_best": "best_score",
}


class _Attribute:
    """``read`` gets the first spec, and ``changes`` gets each spec and the new value."""

    def __init__(
        self, spec: str, read: Callable[[Any], Any], changes: Callable[[Any, Any], dict[str, Any]]
    ) -> None:
        self._spec, self._read, self._changes = spec, read, changes

    def __get__(self, metric: object, kind: type) -> Any:
        spec = getattr(kind if metric is None else metric, self._spec)
        return self._read(spec[0] if isinstance(spec, tuple) else spec)

    def __set__(self, owner: object, value: Any) -> None:
        def changed(spec: Any) -> Any:
            return replace(spec, **self._changes(spec, value))

        spec = getattr(owner, self._spec)
        spec = tuple(map(changed, spec)) if isinstance(spec, tuple) else changed(spec)
        setattr(owner, self._spec, spec)


class _Derived:
    """An attribute that is computed from the metric or its class, unless the metric sets it."""

    def __init__(self, read: Callable[[Any], Any]) -> None:
        self._read = read

    def __get__(self, metric: object, kind: type) -> Any:
        return self._read(kind if metric is None else metric)


class _NeedsColor(_Attribute):
    def __get__(self, metric: object, kind: type) -> Any:
        options = getattr(metric, "options", {}) if isinstance(metric, PlanarMetric) else {}
        return options.get("channels") == "yuv" or super().__get__(metric, kind)

    def __set__(self, owner: object, value: Any) -> None:
        if not isinstance(getattr(owner, self._spec), tuple):
            super().__set__(owner, value)


def _field(spec: str, name: str, convert: Callable[[Any], Any] = lambda x: x) -> _Attribute:
    return _Attribute(spec, lambda own: getattr(own, name), lambda _, value: {name: convert(value)})


def _flag(name: str, on: object, off: object, is_on: Callable[[InputSpec], bool]) -> _Attribute:
    """A truth value that stands for one value of a field of the input."""

    def changes(spec: InputSpec, value: object) -> dict[str, Any]:
        return {} if bool(value) == is_on(spec) else {name: on if value else off}

    return (_NeedsColor if name == "signal" else _Attribute)("input_spec", is_on, changes)


_ATTRIBUTES = {
    "window": _field("input_spec", "window"),
    "sampling": _field("input_spec", "sampling"),
    "takes_any_size": _field("input_spec", "any_size"),
    "needs_color": _flag("signal", "color", "luma", lambda spec: spec.signal != "luma"),
    "needs_whole_clip": _flag("reach", "clip", None, lambda spec: spec.reach is not None),
    "marks_broken_frames": _flag("checks_finite", False, True, lambda spec: not spec.checks_finite),
    "takes_still_reference": _flag(
        "reference", "still", "paired", lambda s: s.reference == "still"
    ),
    "thins_to": _Attribute(
        "input_spec",
        lambda spec: spec.side,
        lambda _, side: {"side": side, "shrink": "skip", "_shrinks_tensors": False},
    ),
    "damage_kinds": _field("report_spec", "damage", tuple),
    "span_kinds": _field("report_spec", "spans", tuple),
    "unreported_features": _field("report_spec", "hidden", frozenset),
    "heat_map": _field("report_spec", "heat_map"),
    "head_kind": _field("fit_spec", "head"),
    "fitting_options": _field("fit_spec", "options"),
    "revision": _field("fit_spec", "revision"),
}


def _adapt(kind: type[Any]) -> None:
    _alias_methods(kind)
    computed = []
    for name, attribute in _ATTRIBUTES.items():
        value = inspect.getattr_static(kind, name)
        if value is not attribute and hasattr(value, "__get__"):
            computed.append(name)
        elif value is not attribute:
            attribute.__set__(kind, value)
            setattr(kind, name, attribute)
    if computed:
        kind.__init__ = _then_reading(kind.__init__, computed)
    if isinstance(unstated := inspect.getattr_static(kind, "unstated_options"), Mapping):
        implied = inspect.getattr_static(kind, "_implied_options").__func__
        kind._implied_options = classmethod(lambda cls, found: implied(cls, found) | dict(unstated))
    if issubclass(kind, PlanarMetric) and not kind.__module__.startswith("torchvqa."):
        _keep_two_tensors(kind)


def _alias_methods(kind: type[Any]) -> None:
    """Make the earlier and the present name of a stage mean the same, whichever is written."""
    for names in _METHODS.items():
        nearest = next(vars(base) for base in kind.__mro__ if vars(base).keys() & set(names))
        written = [nearest[name] for name in names if name in nearest]
        for name in names if len(written) == 1 else ():
            setattr(kind, name, written[0])


def _then_reading(constructor: Callable[..., None], names: list[str]) -> Callable[..., None]:
    """An earlier attribute that is a property is read once, when the metric has been made."""

    @wraps(constructor)
    def construct(self: Any, /, *arguments: Any, **options: Any) -> None:
        constructor(self, *arguments, **options)
        for name in names if type(self).__init__ is construct else ():
            _ATTRIBUTES[name].__set__(self, getattr(self, name))

    return construct


def _catching_up(constructor: Callable[..., None]) -> Callable[..., None]:
    """A value assigned to a finished class hides the descriptor, so each new metric takes it."""

    @wraps(constructor)
    def construct(self: Any, /, *arguments: Any, **options: Any) -> None:
        constructor(self, *arguments, **options)
        for name, attribute in _ATTRIBUTES.items():
            value = inspect.getattr_static(type(self), name)
            if not hasattr(value, "__get__"):
                attribute.__set__(self, value)

    return construct


def _keep_two_tensors(kind: type[Any]) -> None:
    """With ``channels="yuv"``, a subclass's own stages used to get RGB, and not four planes."""
    stages = (getattr(kind, name) for name in ("measure_frames", "measure_maps"))
    if any(not getattr(stage, "__module__", "").startswith("torchvqa.") for stage in stages):
        kind._yuv_spec = lambda self, luma: replace(
            luma, signal="color" if self.options["channels"] == "yuv" else "luma"
        )


def _subclasses(kind: type[Any]) -> list[type[Any]]:
    return [each for child in kind.__subclasses__() for each in (child, *_subclasses(child))]


def _install() -> None:
    base: Any = MetricInterface
    for name, attribute in _ATTRIBUTES.items():
        setattr(base, name, attribute)
    base.compiled = False
    base.unstated_options = _Derived(lambda metric: metric._implied_options({}))
    metric: Any = Metric
    metric.__init__ = _catching_up(metric.__init__)
    planar: Any = PlanarMetric
    planar.takes_chroma = _Derived(lambda metric: bool(metric.report_spec._columns))
    for kind in (base, *_subclasses(base)):
        _alias_methods(kind)

    def on_subclass(kind: type[Any], /, **options: Any) -> None:
        super(base, kind).__init_subclass__(**options)
        _adapt(kind)

    base.__init_subclass__ = classmethod(on_subclass)


_install()
