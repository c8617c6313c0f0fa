"""ICC profiles, against conversions by the published matrices."""

import imagecodecs
import numpy as np
import pytest
import tifffile
from PIL import Image, ImageCms

from tests.material import scene
from torchvqa import PSNR, read_video, score

SRGB = 0.15 + 0.7 * scene(1, 64, 96, rgb=True)[0].clamp(0, 1).permute(1, 2, 0).double().numpy()
LIGHT = ((SRGB + 0.055) / 1.055) ** 2.4
TO_ADOBE = np.array([[0.71513, 0.28487, 0], [0, 1, 0], [0, 0.04116, 0.95884]])
ADOBE = (LIGHT @ TO_ADOBE.T) ** (256 / 563)
PROFILE = imagecodecs.cms_profile("adobergb")


def saved(path, signal, profile=None, **options):
    Image.fromarray(np.rint(signal * 255).astype(np.uint8)).save(
        path, icc_profile=profile, **options
    )
    return path


def compared(video, reference):
    result = score(video, PSNR(channels="all"), reference=reference)
    return result.scores["psnr"], result.faults, " ".join(result.warnings)


@pytest.mark.parametrize(
    ("suffix", "options"),
    [
        ("png", {}),
        ("tif", {}),
        ("tif", {"compression": "jpeg", "quality": 100}),
        ("webp", {"lossless": True}),
        ("jpg", {"quality": 100, "subsampling": 0}),
        ("avif", {"quality": 100, "subsampling": "4:4:4"}),
    ],
)
def test_a_picture_is_compared_as_it_looks(tmp_path, suffix, options):
    files = (
        saved(tmp_path / f"a.{suffix}", ADOBE, PROFILE, **options),
        saved(tmp_path / "b.png", SRGB),
    )
    for decibels, faults, warnings in (compared(*files), compared(*files[::-1])):
        assert (decibels > 44, faults, "ICC profile to sRGB" in warnings) == (True, [], True)


def test_sixteen_bits_keep_their_precision(tmp_path):
    tifffile.imwrite(
        tmp_path / "a.tif", np.rint(ADOBE * 65535).astype(np.uint16), iccprofile=PROFILE
    )
    with pytest.warns(UserWarning, match="ICC"):
        read = read_video(tmp_path / "a.tif", rgb=True)[0].permute(1, 2, 0).numpy()
    assert np.abs(read - SRGB).mean() < 0.1 / 255


def test_a_metric_with_no_reference_sees_a_grey_picture_as_it_looks(tmp_path):
    linear = imagecodecs.cms_profile("gray", whitepoint=(0.3457, 0.3585, 1), gamma=1.0)
    with pytest.warns(UserWarning, match="ICC"):
        read = read_video(saved(tmp_path / "a.png", LIGHT[..., 1], linear), rgb=True)
    assert np.abs(read[0, 0].numpy() - SRGB[..., 1]).mean() < 1 / 255
    files = tmp_path / "a.png", saved(tmp_path / "b.png", SRGB[..., 1])
    own, plain = (score(path, "picture").features["picture"] for path in files)
    assert own["brightness"] == pytest.approx(plain["brightness"], rel=0.02)


def test_one_profile_on_both_sides_and_that_of_srgb_change_nothing(tmp_path):
    darker, srgb = 0.98 * ADOBE, ImageCms.ImageCmsProfile(ImageCms.createProfile("sRGB")).tobytes()
    found = [
        compared(saved(tmp_path / "a.png", darker, own), saved(tmp_path / "b.png", ADOBE, other))
        for own, other in ((None, None), (PROFILE, PROFILE), (srgb, None))
    ]
    assert found[0] == found[1] == found[2]


def test_an_encode_that_lost_the_profile(tmp_path):
    source = saved(tmp_path / "a.png", ADOBE, PROFILE)
    decibels, faults, warnings = compared(saved(tmp_path / "b.png", ADOBE), source)
    assert (decibels, faults, "not its ICC profile" in warnings) == (100, ["tags"], True)
    (tmp_path / "b.jxl").write_bytes(imagecodecs.jpegxl_encode(np.asarray(Image.open(source))))
    assert compared(tmp_path / "b.jxl", source)[:2] == (100, [])  # Its profile is not known.


def test_a_damaged_profile_is_named_and_ignored(tmp_path):
    files = saved(tmp_path / "a.tif", SRGB, PROFILE[:100]), saved(tmp_path / "b.png", SRGB)
    decibels, _, warnings = compared(*files)
    assert (decibels, "was ignored" in warnings) == (100, True)
