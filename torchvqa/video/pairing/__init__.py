"""Deciding which of the reference's frames each frame of a video is compared with."""
