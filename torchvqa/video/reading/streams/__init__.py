"""What some containers and manifests need besides FFmpeg's reading of them."""
