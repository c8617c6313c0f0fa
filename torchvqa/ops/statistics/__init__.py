"""SSIM, histograms, moments, pooling and connected regions."""
