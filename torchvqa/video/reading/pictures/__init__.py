"""The pictures that FFmpeg reads in part or wrongly, which a picture library reads instead."""
