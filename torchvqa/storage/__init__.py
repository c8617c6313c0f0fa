"""Files that are not on a local path: behind a URL, in a tar shard, or in memory. No torch."""
