"""Sharing the work done on a reference among the videos scored against it."""

import json
import uuid
from pathlib import Path
from typing import Any

from torchvqa.core.reference_store import ReferenceStore, StaleStoreError
from torchvqa.storage.locations import Location


class ReferenceMemo:
    """Pass one to several `score` calls, and ``pvi`` denoises their common reference only once.

    It keeps the latest reference's denoised frames in a temporary file, four bytes a pixel.
    """

    def __init__(self) -> None:
        self._key = ""
        self._stores: dict[str, ReferenceStore] = {}

    def spool(self, reference: str, settings: dict[str, Any], label: str) -> ReferenceStore:
        """The store of one metric; a fresh one if the file or any setting has changed."""
        file: list[object]
        if isinstance(reference, Location):
            # With no time, nothing shows that it is the same file again.
            file = [reference, *(stamp := reference.stamp()), stamp.modified or uuid.uuid4()]
        else:
            status = Path(reference).stat()
            file = [status.st_dev, status.st_ino, status.st_size, status.st_ctime_ns]
        key = json.dumps([file, settings], default=str)
        if key != self._key:
            self.forget()
            self._key = key
        if label not in self._stores:
            self._stores[label] = ReferenceStore()
        return self._stores[label]

    def forget(self) -> None:
        self._stores = {}

    def disown(self) -> None:
        """The video at hand took other frames of the reference than its first ones in order."""
        was_replayed = any(store.complete for store in self._stores.values())
        self.forget()
        if was_replayed:
            raise StaleStoreError
