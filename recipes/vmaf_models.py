"""Make ``vmaf.safetensors`` from Netflix's JSON files: ``python -m recipes.vmaf_models FOLDER``.

The folder is ``model/`` of https://github.com/Netflix/vmaf. Nothing is fitted.
"""

import sys
from pathlib import Path

from safetensors.numpy import save

from torchvqa.core.head_slot import WEIGHTS
from torchvqa.metrics.vmaf.model import SHIPPED, Coefficients


def packed(folder: Path) -> bytes:
    arrays = {}
    for name, (file, _, transforms) in SHIPPED.items():
        model = Coefficients.from_json(
            (folder / f"{file}.json").read_bytes(), transforms=transforms
        )
        arrays |= {f"{name}/{part}": values for part, values in vars(model).items()}
    return save(arrays)


if __name__ == "__main__":
    (WEIGHTS / "vmaf.safetensors").write_bytes(
        packed(Path(sys.argv[1]) if sys.argv[1:] else sys.exit(__doc__))
    )
