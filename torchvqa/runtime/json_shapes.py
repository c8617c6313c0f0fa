"""Checking that JSON from a user's file has the shape that the code expects."""

import sys
from typing import Any

NULL = type(None)


def misfit(value: Any, shape: Any, place: str = "") -> str | None:
    """Where a value first departs from a shape, or None.

    A shape is a type, a tuple of alternatives, a list that holds its items' shape, ``{str: shape}``
    for any keys, or a dict by key. A key that ends in ``?`` may be missing, and others are ignored.
    ``float`` takes whole numbers too, and every number must be finite.

    Example:
        >>> misfit({"rows": [{"size": 1}, {"size": "2"}]}, {"rows": [{"size": int, "name?": str}]})
        'rows.1.size'
    """
    if isinstance(shape, tuple):
        found = [misfit(value, each, place) for each in shape]
        return None if None in found else found[0]
    if isinstance(shape, type):
        is_number = shape in (int, float) and type(value) in (int, shape)
        fits = abs(value) <= sys.float_info.max if is_number else type(value) is shape
        return None if fits else place
    if type(value) is not type(shape):
        return place
    parts: Any
    if isinstance(shape, list):
        parts = ((index, item, shape[0]) for index, item in enumerate(value))
    elif str in shape:
        parts = ((key, item, shape[str]) for key, item in value.items())
    else:
        wanted = [(key.removesuffix("?"), key.endswith("?"), each) for key, each in shape.items()]
        parts = ((k, value.get(k, ...), each) for k, skip, each in wanted if k in value or not skip)
    places = (misfit(item, each, f"{place}.{key}".lstrip(".")) for key, item, each in parts)
    return next((each for each in places if each is not None), None)
