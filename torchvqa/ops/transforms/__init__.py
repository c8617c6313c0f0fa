"""The DCT, Fourier transforms and pyramids."""
