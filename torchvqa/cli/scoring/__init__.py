"""The parts of ``torchvqa score``: its inputs, its output and its gate."""
