"""What only a name can say: which images are one video, and the depth of raw video."""

import numpy as np
import pytest
from PIL import Image

from tests.material import levels
from torchvqa import Reading, VideoError, read_video, score
from torchvqa.filenames import has_gaps, sequence_files

LUMAS = levels(4, 48, 64)
YUV = np.concatenate([LUMAS, np.full_like(LUMAS[:, :24], 128)], 1)


@pytest.mark.parametrize("pattern", ["{:04}_x4.png", "clip2_{}_model3_x4.png", "{}.png"])
def test_the_number_that_varies_is_the_frames(tmp_path, pattern):
    for number, luma in zip((8, 9, 10, 11), LUMAS, strict=True):
        Image.fromarray(luma).save(tmp_path / pattern.format(number))
    np.testing.assert_allclose(read_video(tmp_path, coded_luma=True)[:, 0] * 255, LUMAS, atol=1e-3)
    (tmp_path / pattern.format(10)).unlink()
    assert has_gaps(sequence_files(tmp_path))


def test_images_that_differ_in_two_numbers_are_not_one_video(tmp_path):
    for name in ("1_x2.png", "1_x4.png", "2_x2.png"):
        (tmp_path / name).touch()
    assert sequence_files(tmp_path) == []


def raw(path, depth, frames=YUV):
    noise = np.random.default_rng(0).integers(1 << depth - 8, size=frames.shape)
    samples = (frames.astype("<u2") << depth - 8) + noise.astype("<u2") if depth > 8 else frames
    samples.tofile(path)
    return path


@pytest.mark.parametrize(
    ("depth", "named", "advice", "is_black"),
    [
        *((10, 8, "p10le", is_black) for is_black in (False, True)),
        *((8, 10, "p", is_black) for is_black in (False, True)),
        (12, 8, "p12le", False),
        (8, 12, "p", False),
        (8, 16, "p", False),
        (12, 10, "p12le", False),
    ],
)
def test_raw_video_of_another_depth_is_noticed(tmp_path, depth, named, advice, is_black):
    path = raw(tmp_path / f"a_64x48_{named}bit.yuv", depth, YUV * 0 + 16 if is_black else YUV)
    with pytest.raises(VideoError, match=f"look {depth}-bit.*--pix-fmt yuv420{advice}$"):
        read_video(path)
    assert score(path, "glitch", reading=Reading(pix_fmt=f"yuv420{advice}")).warnings == []


@pytest.mark.parametrize("depth", [8, 10, 12, 16])
def test_raw_video_of_the_right_depth_is_not_accused(tmp_path, depth):
    noise = np.random.default_rng(1).integers(256, size=YUV.shape, dtype=np.uint8)
    for frames in (YUV, noise, YUV // 8, 0 * YUV, 0 * YUV + 255):
        assert len(read_video(raw(tmp_path / f"a_64x48_{depth}bit.yuv", depth, frames))) == 4


def test_a_layout_that_was_given_is_followed_with_a_warning(tmp_path):
    with pytest.warns(UserWarning, match="look 10-bit"):
        read_video(raw(tmp_path / "a_64x48.yuv", 10), reading=Reading(pix_fmt="yuv420p"))
