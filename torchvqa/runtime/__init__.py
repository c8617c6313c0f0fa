"""Machinery that knows nothing of video: threads, tiles, precision, device memory and caches."""
