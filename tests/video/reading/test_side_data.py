import subprocess
import sys

import numpy as np
import pytest

Image = pytest.importorskip("PIL.Image")
ImageCms = pytest.importorskip("PIL.ImageCms")

PROGRAM = """
import gc, torchvqa
from torchvqa.synth import Damage, distort_file
for name in ("1.png", "frames", "moving.png", "turned.png", "1.jpg", "1.tif"):
    for _ in range(3):
        result = torchvqa.score(name, ["psnr", "glitch"], reference=name)
        torchvqa.read_video(name, rgb=True, reading=torchvqa.Reading(crop="32:32:0:0"))
        gc.collect()
    print(result.frames, result.width, result.scores["psnr"])
distort_file("1.png", "out.mp4", Damage(level=30))
"""


@pytest.mark.slow
def test_a_named_icc_profile_is_freed_once(tmp_path):
    """In a process of its own, since freeing it twice kills that."""
    image = Image.fromarray(np.random.default_rng(0).integers(0, 255, (48, 64, 3), np.uint8))
    profile = {"icc_profile": ImageCms.ImageCmsProfile(ImageCms.createProfile("sRGB")).tobytes()}
    (tmp_path / "frames").mkdir()
    for name in ("1.png", "1.jpg", "1.tif", "frames/1.png", "frames/2.png"):
        image.save(tmp_path / name, **profile)
    image.save(tmp_path / "moving.png", save_all=True, append_images=[image.rotate(180)], **profile)
    (exif := Image.Exif())[0x112] = 6
    image.save(tmp_path / "turned.png", exif=exif, **profile)
    printed = subprocess.check_output([sys.executable, "-c", PROGRAM], cwd=tmp_path, text=True)
    sizes = ["1 64", "2 64", "2 64", "1 48", "1 64", "1 64"]
    assert printed.splitlines() == [f"{size} 100.0" for size in sizes]
