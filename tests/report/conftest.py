import pytest

from tests.material import noisy, scene
from torchvqa import write_video


@pytest.fixture
def spotted(tmp_path, monkeypatch):
    """A video whose frame 6 is damaged at the top left, and its reference."""
    monkeypatch.chdir(tmp_path)
    clip = scene(10, 96, 128)
    write_video("reference.mkv", clip, codec="lossless")
    clip[6, :, :40, :50] = noisy(clip[6, :, :40, :50], 30)
    write_video("video.mkv", clip, codec="lossless")
    return ["video.mkv", "-r", "reference.mkv"]
