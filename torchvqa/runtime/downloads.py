"""Fetching a file of weights from Hugging Face on first use, or finding it in a user's folder."""

import hashlib
import logging
import os
from dataclasses import dataclass
from pathlib import Path

from torchvqa.errors import WeightsError

_log = logging.getLogger("torchvqa")


@dataclass(frozen=True)
class HubFile:
    """A file at one commit of a Hugging Face repository, and the SHA-256 that it must have."""

    repository: str
    name: str
    sha256: str
    megabytes: int
    revision: str

    @property
    def address(self) -> str:
        return f"https://huggingface.co/{self.repository}/resolve/{self.revision}/{self.name}"

    def read_from(self, place: str | os.PathLike[str]) -> bytes:
        """The contents, from the file itself or the folder that holds it."""
        path = Path(place).expanduser()
        path = path / self.name if path.is_dir() else path
        try:
            data = path.read_bytes()
        except OSError as error:
            raise WeightsError(f"cannot read {path}: {str(error.strerror).lower()}") from error
        if hashlib.sha256(data).hexdigest() != self.sha256:
            raise WeightsError(f"{path} is damaged, or is not {self.name} of {self.repository}")
        return data

    def download(self) -> bytes:
        """The contents, from Hugging Face's cache if they are there.

        Its client shows a progress bar, and holds a lock, so that only one process downloads.
        """
        from huggingface_hub import hf_hub_download, try_to_load_from_cache

        path = try_to_load_from_cache(self.repository, self.name, revision=self.revision)
        if not isinstance(path, str):
            _log.info("downloading %s (%d MB), once", self.repository, self.megabytes)
            try:
                path = hf_hub_download(self.repository, self.name, revision=self.revision)
            except Exception as error:  # Its releases raise the errors of different HTTP libraries.
                cause = type(error.__cause__ or error).__name__
                raise WeightsError(f"cannot download {self.repository} ({cause})") from error
        try:
            return self.read_from(path)
        except WeightsError as error:
            stored = Path(path).resolve()
            raise WeightsError(f"{error}; delete {stored} to download it again") from error
