"""Results as a Parquet file. Importing its modules needs pyarrow."""

from torchvqa.errors import needs_extra

with needs_extra("parquet", "a Parquet file"):
    import pyarrow.parquet  # noqa: F401
