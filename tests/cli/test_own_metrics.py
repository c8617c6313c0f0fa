import json
import os
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

from tests.material import ROOT, store_luma
from torchvqa.core import registry
from torchvqa.heads import Logistic, Provenance, save_head

SOURCE = """
import pathlib, torchvqa
pathlib.Path("imported").touch()

class Light(torchvqa.Metric):
    name, feature_names = "light", ("light",)

    def __init__(self, gain=255, head=None):
        super().__init__(head, gain=gain)

    def measure_frames(self, video):
        return {"light": video.mean((2, 3, 4)) * self.options["gain"]}

class Unnamed(torchvqa.Metric): ...
class Copy(torchvqa.SSIM): ...
"""
LEVELS = [40, 80, 120, 160]


@pytest.fixture(autouse=True)
def project(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(registry, "_CLASSES", dict(registry._CLASSES))
    monkeypatch.setattr(sys, "path", [*sys.path])
    monkeypatch.setattr(sys, "dont_write_bytecode", True)
    Path("lab").mkdir()
    Path("lab/mine.py").write_text(SOURCE)
    for level in LEVELS:
        store_luma(f"{level}.mkv", np.full((2, 16, 16), level, np.uint8))
    Path("t.csv").write_text("video,mos\n" + "".join(f"{n}.mkv,{n / 40}\n" for n in LEVELS))
    yield
    forget()


def forget():
    registry._CLASSES.pop("light", None)
    for name in ("lab", "lab.mine"):
        sys.modules.pop(name, None)
    Path("imported").unlink(missing_ok=True)


def scores(text):
    return sorted(json.loads(line)["scores"]["light"] for line in text.splitlines())


def test_it_is_scored_fitted_and_reported(run):
    own = ("-m", "lab.mine:Light")
    run("score", "40.mkv", *own, "--set", "light.gain=510", "-o", "a.jsonl")
    assert scores(Path("a.jsonl").read_text()) == pytest.approx([80])
    assert run("report", "a.jsonl", *own).stderr == ""
    assert run("fit", "t.csv", *own, "--model", "ridge", "-o", "h.safetensors").exit_code == 0
    result = run("score", "80.mkv", *own, "--head", "h.safetensors", "--format", "jsonl")
    assert scores(result.stdout) == pytest.approx([2], abs=0.01)


def test_an_edit_is_not_hidden_by_the_feature_cache(run):
    def srocc():
        result = run("evaluate", "t.csv", "-m", "lab.mine:Light", "--format", "jsonl")
        return json.loads(result.stdout)["srocc"]

    assert srocc() == pytest.approx(1)
    forget()
    Path("lab/mine.py").write_text(SOURCE.replace("video.mean", "-video.mean"))
    assert srocc() == pytest.approx(-1)


@pytest.mark.parametrize(
    "launcher",
    [["-P"], ["-m", "torch.distributed.run", "--standalone", "--nproc-per-node", "2"]],
    ids=["jobs", "torchrun"],
)
@pytest.mark.slow
def test_workers_and_ranks_find_it(launcher):
    command = [sys.executable, *launcher, "-m", "torchvqa", "score", "--table", "t.csv"]
    command += ["-m", "lab.mine:Light", "--jobs", "1", "-o", "a.jsonl"]
    # With two threads the worker is spawned, and has to import the class itself.
    environment = os.environ | {"PYTHONPATH": str(ROOT), "OMP_NUM_THREADS": "2"}
    subprocess.run(command, env=environment, check=True, timeout=200)
    assert scores(Path("a.jsonl").read_text()) == pytest.approx(LEVELS)


def test_no_file_causes_an_import(run):
    run("score", "40.mkv", "-m", "lab.mine:Light", "-o", "a.jsonl")
    forget()
    Path("a.jsonl").write_text(Path("a.jsonl").read_text().replace('"light"', '"lab.mine:Light"'))
    head = Logistic().fit(LEVELS, LEVELS)
    head.provenance = Provenance("lab.mine:Light")
    save_head(head, "h.safetensors")
    assert "no pictures" in run("report", "a.jsonl").stderr
    assert "other files or settings" in run("score", "80.mkv", "-o", "a.jsonl", "--resume").stderr
    assert "unknown metric" in run("score", "80.mkv", "--head", "h.safetensors").stderr
    assert not Path("imported").exists()


@pytest.mark.parametrize(
    ("entry", "cause"),
    [
        ("lab.other:Light", "No module named 'lab.other'"),
        ("lab/mine.py:Light", "package.module:Class"),
        ("lab.mine:pathlib", "no subclass"),
        ("lab.mine:Unnamed", "needs a name"),
        ("lab.mine:Copy", "'ssim' is taken"),
    ],
)
def test_what_is_wrong_is_named(run, entry, cause):
    result = run("score", "40.mkv", "-m", entry)
    assert result.exit_code == 2
    assert cause in result.stderr
