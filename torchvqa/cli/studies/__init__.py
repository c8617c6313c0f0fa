"""The commands that prepare a study of viewers, or work on its scores."""
