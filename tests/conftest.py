import os

import pytest
from typer.testing import CliRunner

import torchvqa
from tests.material import noisy, scene
from torchvqa import write_video
from torchvqa.cli import app
from torchvqa.files import cache_folder
from torchvqa.metrics.opinion import embedding

# Tests get a private cache, but share the one download of opinion's backbone.
os.environ.setdefault("HF_HOME", str(cache_folder("").parent / "huggingface"))
# And the compiled kernels, each of which takes seconds.
os.environ.setdefault("NUMBA_CACHE_DIR", str(cache_folder("tests")))


@pytest.fixture(autouse=True)
def small_overview(request, monkeypatch):
    """Most tests do not ask how good a score is, and run 15 times as fast on a 56×56 overview."""
    if not request.node.get_closest_marker("real_opinion"):
        monkeypatch.setattr(embedding, "GRIDS", dict.fromkeys(embedding.GRIDS, 4))


@pytest.fixture(scope="session")
def pair(tmp_path_factory):
    """A noisy, compressed 12-frame file and its lossless reference."""
    folder = tmp_path_factory.mktemp("pair")
    clean = scene(12, rgb=True)
    write_video(folder / "reference.mkv", clean, codec="lossless")
    write_video(folder / "video.mp4", noisy(clean, 6), level=16)
    return folder / "video.mp4", folder / "reference.mkv"


@pytest.fixture(params=torchvqa.list_metrics())
def metric(request):
    return torchvqa.create(request.param)


@pytest.fixture(autouse=True)
def private_cache(tmp_path_factory, monkeypatch):
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path_factory.getbasetemp() / "cache"))


@pytest.fixture
def run():
    """Runs the command line in this process. A traceback fails the test."""
    return lambda *words: CliRunner().invoke(app, list(map(str, words)), catch_exceptions=False)
