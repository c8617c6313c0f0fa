"""Kernels are compiled once, kept safely, and never needed."""

import logging
import multiprocessing
import os
import shutil
import subprocess
import sys
import time

import pytest
import torch

from tests.material import ROOT, rand
from torchvqa.kernels import dispatch
from torchvqa.kernels.cpu import building, regions
from torchvqa.kernels.operators import label_regions, mean_squared_error
from torchvqa.ops.color import from_codes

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
    (code,) = tmp_path.rglob("*.kernel")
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


@pytest.mark.slow
def test_of_processes_that_start_at_once_only_one_compiles(tmp_path):
    processes = [start(NUMBA_CACHE_DIR=str(tmp_path)) for _ in range(3)]
    printed, notes = zip(*(process.communicate() for process in processes), strict=True)
    assert printed == ("20.0 20.0\n",) * 3
    assert "".join(notes).count("compiling") == 1


@pytest.mark.slow
def test_a_warmed_cache_serves_another_copy_of_the_package_with_no_writing(tmp_path, pair):
    def command(*words, cache, **others):
        environment = os.environ | {"NUMBA_CACHE_DIR": str(tmp_path / cache)} | others
        words = [sys.executable, *words]
        return subprocess.run(words, env=environment, cwd=tmp_path, capture_output=True, text=True)

    warmed = command("-m", "torchvqa", "warm", "-m", "psnr,ssim", cache="warmed")
    assert ("compiling" in warmed.stderr, warmed.stdout) == (True, "psnr is ready\nssim is ready\n")
    shutil.copytree(tmp_path / "warmed", tmp_path / "copied", copy_function=shutil.copyfile)
    shutil.copytree(ROOT / "torchvqa", tmp_path / "torchvqa", copy_function=shutil.copyfile)
    # Permissions do not bind the superuser, so the program is watched instead.
    program = (
        "import os, sys; from torchvqa.cli import main; assert os.getcwd() in sys.modules["
        "'torchvqa'].__file__; sys.addaudithook(lambda event, a: event == 'open' and 'copied' in "
        "str(a[0]) and a[2] & 3 and os._exit(9)); main()"
    )
    done = command("-c", program, "score", pair[0], "-r", pair[1], cache="copied")
    assert (done.returncode, "compiling" in done.stderr) == (0, False), done.stderr


def test_builds_that_nothing_has_used_for_long_are_removed(compiles, tmp_path):
    names = {"a" * 20: 31, f"ssim.mean-{'b' * 20}": 31, "c" * 20: 29, "mine": 99}
    for name, days in names.items():
        (folder := tmp_path / "torchvqa" / name).mkdir(parents=True)
        os.utime(folder, (0, time.time() - days * 24 * 3600))
    compiles()
    assert [(tmp_path / "torchvqa" / name).exists() for name in names] == [False, False, True, True]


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


def test_a_numba_that_fails_only_when_it_is_loaded_warns_and_scores(compiles, monkeypatch):
    monkeypatch.setitem(sys.modules, "torchvqa.kernels.cpu.compiler.objects", None)
    monkeypatch.setattr(dispatch, "_numba_faults", [])
    with pytest.warns(RuntimeWarning, match="Numba cannot be used"):
        compiles()


@pytest.mark.parametrize("dtype", [torch.uint8, torch.uint16])
def test_every_code_is_read_as_its_quotient(dtype):
    codes = torch.arange(torch.iinfo(dtype).max + 1).to(dtype).view(1, 4, -1)
    assert mean_squared_error(codes, from_codes(codes)) == 0
