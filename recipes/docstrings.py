"""Lets the manual's site show the ``Example:`` section of a docstring as code."""

from typing import Any

from griffe import Extension, Object


class Examples(Extension):
    def on_instance(self, *, obj: Object, **others: Any) -> None:
        if obj.docstring:
            obj.docstring.value = obj.docstring.value.replace("\nExample:\n", "\nExamples:\n")
