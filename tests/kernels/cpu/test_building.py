"""Kernels are compiled once, kept safely, and never needed."""

import logging
import multiprocessing
import os
import subprocess
import sys

import pytest
import torch

from tests.material import rand
from torchvqa.kernels.cpu import building, regions
from torchvqa.kernels.operators import label_regions, mean_squared_error

MASK = torch.tensor([[[True, False, True]]])
PROGRAM = """
import logging, torch, torchvqa
logging.basicConfig(level=logging.INFO)
x = torch.full((2, 1, 16, 16), 0.1)
print(round(float(torchvqa.PSNR()(x, x * 0)), 3), round(float(torchvqa.PSNR()(x, x * 0)), 3))
"""


@pytest.fixture
def compiles(tmp_path, monkeypatch, caplog):
    """Runs a small kernel as a new process would, and gives the notes that it printed."""
    monkeypatch.setenv("NUMBA_CACHE_DIR", str(tmp_path))

    def run():
        monkeypatch.setattr(regions._label, "_built", {})
        caplog.clear()
        with caplog.at_level(logging.INFO, "torchvqa"):
            assert label_regions(MASK).tolist() == [[[0, 3, 2]]]
        return caplog.messages

    return run


def test_it_is_kept_and_a_damaged_copy_is_built_again(compiles, tmp_path):
    assert compiles() == ["compiling the kernel regions.label, which takes a few seconds, once"]
    (code,) = tmp_path.rglob("*.nbc")
    written = code.stat().st_mtime_ns
    assert (compiles(), code.stat().st_mtime_ns) == ([], written)
    code.write_bytes(code.read_bytes()[:-200])
    assert len(compiles()) == 1
    assert compiles() == []


def test_another_cpu_or_release_has_its_own_build(compiles, monkeypatch):
    compiles()
    monkeypatch.setattr(building, "_environment", lambda: "another")
    assert len(compiles()) == 1


def test_it_runs_where_nothing_can_be_written(compiles, tmp_path):
    (tmp_path / "torchvqa").touch()
    assert "the cache cannot be written" in compiles()[0]


def start(prelude="", **environment):
    command = [sys.executable, "-c", prelude + PROGRAM]
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE}
    return subprocess.Popen(command, env=os.environ | environment, text=True, **pipes)


def test_of_processes_that_start_at_once_only_one_compiles(tmp_path):
    processes = [start(NUMBA_CACHE_DIR=str(tmp_path)) for _ in range(3)]
    printed, notes = zip(*(process.communicate() for process in processes), strict=True)
    assert printed == ("20.0 20.0\n",) * 3
    assert "".join(notes).count("compiling") == 1


def test_without_numba_it_warns_once_and_scores():
    printed, notes = start("import sys; sys.modules['numba'] = None").communicate()
    assert (printed, notes.count("Numba cannot be used")) == ("20.0 20.0\n", 1)


def error_in_child(x):
    sys.exit(int(mean_squared_error(x, x).sum() != 0))


@pytest.mark.skipif(sys.platform != "linux", reason="needs fork")
def test_a_forked_child_starts_its_own_threads():
    x = rand(1, 1080, 1920)
    mean_squared_error(x, x)
    child = multiprocessing.get_context("fork").Process(target=error_in_child, args=(x,))
    child.start()
    child.join(60)
    child.kill()
    assert child.exitcode == 0
