"""``python -m torchvqa`` is the ``torchvqa`` command."""

from torchvqa.cli import main

if __name__ == "__main__":
    main()
