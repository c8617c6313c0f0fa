"""The models of colour vision in SSIMULACRA2 and ColorVideoVDP."""
