import numpy as np
import pytest

from tests.material import levels, store_luma
from torchvqa.errors import VideoError
from torchvqa.evaluation import clip_complexity, pick_clips


def test_each_region_gives_the_clip_at_its_centre_and_then_the_next_nearest():
    centres = [(detail, motion) for detail in (100, 200, 300) for motion in (0.1, 0.5)]
    offsets = [(9, 0), (0, 0), (-3, 0), (-6, 0)]
    clips = [np.add(centre, offset) for centre in centres for offset in offsets]
    assert pick_clips(clips) == [1, 5, 9, 13, 17, 21]
    assert pick_clips(clips, 8)[6:] == [2, 6]


def test_empty_regions_and_equal_clips_still_give_the_count():
    assert sorted(pick_clips([(i, i) for i in range(6)])) == list(range(6))
    assert pick_clips([(1, 1)] * 4, 2) == [0, 1]


@pytest.mark.parametrize(
    ("clips", "cause"), [([(1, 1)], "2 of 1"), ([(1, 1), (np.nan, 1)], "finite")]
)
def test_picking_refuses(clips, cause):
    with pytest.raises(ValueError, match=cause):
        pick_clips(clips, 2)


def test_detail_raises_the_spatial_figure_and_change_the_temporal_one(tmp_path):
    noise = np.random.default_rng(0).integers(100, 150, (5, 96, 128), dtype=np.uint8)
    clips = {"flat": 0 * noise + 128, "still": noise[[0] * 5], "fresh": noise}
    flat, still, fresh = (
        clip_complexity(store_luma(tmp_path / f"{name}.mkv", clip)) for name, clip in clips.items()
    )
    assert flat.spatial < 0.05 < 1 < still.spatial == fresh.spatial < 4
    assert still.temporal < 0.05
    assert 0.6 < fresh.temporal < 1.1


def test_one_frame_has_no_motion(tmp_path):
    with pytest.raises(VideoError, match="only one frame"):
        clip_complexity(store_luma(tmp_path / "one.mkv", levels(1)))


def test_the_units_of_either_figure_do_not_matter():
    clips = np.random.default_rng(0).random((60, 2))
    assert pick_clips(clips, 12) == pick_clips(clips * [1000, 0.01], 12)
