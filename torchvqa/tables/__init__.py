"""Reading score tables and lists of videos, as people save them. Nothing here imports torch."""
