"""VMAF's features, as libvmaf computes them in fixed point. Pixels are in 8-bit levels.

The functions that compare take ``K`` videos for each frame of one reference, as ``(K × N, H, W)``
beside ``(N, H, W)``, and analyse the reference once.
"""
