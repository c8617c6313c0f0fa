import gc
import os

import pytest
from typer.testing import CliRunner

import torchvqa
from tests import stores
from tests.material import noisy, scene
from torchvqa import write_video
from torchvqa.cli import app
from torchvqa.files import cache_folder
from torchvqa.metrics.opinion import embedding

# Tests get a private cache, but share the one download of opinion's backbone.
os.environ.setdefault("HF_HOME", str(cache_folder("").parent / "huggingface"))
# And the compiled kernels, each of which takes seconds.
os.environ.setdefault("NUMBA_CACHE_DIR", str(cache_folder("tests")))


def pytest_collection_finish():
    """Or each full collection would search every library that a test imports, for half a second."""
    gc.freeze()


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


@pytest.fixture(scope="session")
def small_clips(tmp_path_factory):
    """By name, the bytes of six MP4 files that score differently. Their index is at the end."""
    folder = tmp_path_factory.mktemp("small")
    for number in range(6):
        clip = noisy(scene(4, 64, 96, seed=number, rgb=True), 2 + 3 * number)
        write_video(folder / f"{number}.mp4", clip, level=12)
    return {path.name: path.read_bytes() for path in sorted(folder.iterdir())}


@pytest.fixture
def web(tmp_path, monkeypatch):
    """A web server of the test's folder, which is also the current one."""
    pytest.importorskip("aiohttp")
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr("torchvqa.storage.stores._PAUSES", (0.01, 0.01, 0.01))
    with stores.WebServer(tmp_path) as server:
        yield server


@pytest.fixture(scope="session")
def s3_server():
    pytest.importorskip("moto.server")
    with stores.s3_server() as endpoint:
        yield endpoint


@pytest.fixture
def bucket(s3_server, tmp_path, monkeypatch):
    """A new one. Commands that the test starts find the server too."""
    monkeypatch.chdir(tmp_path)
    for name, value in stores.s3_variables(s3_server).items():
        monkeypatch.setenv(name, value)
    return stores.Bucket(s3_server)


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
