"""The package's exceptions. Imports nothing, so that every layer can raise them."""


class VideoError(ValueError):
    """A file that cannot be scored. The message names the file and the cause."""
