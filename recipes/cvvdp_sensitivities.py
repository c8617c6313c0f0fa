"""Make ``cvvdp.safetensors``: ``python -m recipes.cvvdp_sensitivities``.

It is the table of castleCSF in the authors' package, ``cvvdp`` on PyPI. Nothing is fitted.
"""

import json
from importlib.metadata import distribution

import numpy as np
from safetensors.numpy import save

from torchvqa.core.head_slot import WEIGHTS
from torchvqa.ops.vision.contrast import BRIGHTEST, DARKEST, ENTRIES

_TABLE = "pycvvdp/vvdp_data/csf_lut_weber_fixed_size.json"
_CHANNELS = ("o0_c1", "o0_c2", "o0_c3", "o5_c1")


def packed() -> bytes:
    """The logarithms are to base 10, by channel, luminance and cycles a degree."""
    table = json.loads(distribution("cvvdp").locate_file(_TABLE).read_text())
    if not np.allclose(table["L_bkg"], np.geomspace(DARKEST, BRIGHTEST, ENTRIES)):
        raise ValueError("the table is for other luminances than the metric looks up")
    logarithms = np.array([table[channel] for channel in _CHANNELS], np.float32)
    return save({"frequencies": np.array(table["rho"]), "log_sensitivities": logarithms})


if __name__ == "__main__":
    (WEIGHTS / "cvvdp.safetensors").write_bytes(packed())
