"""Version 0.1.0 wrote the files in ``samples/``, and 0.2.0 those in its folder.

Never remake them.
"""

import json
import os
import shutil
from datetime import datetime
from pathlib import Path

import pytest

import torchvqa
from torchvqa.evaluation import FeatureCache, measure_table, read_scores
from torchvqa.scoring.result_files import read_results

SAMPLES = Path(__file__).with_name("samples")
HEAD_SCORES = json.loads((SAMPLES / "head_scores.json").read_text())
PRESETS = {"dct": "paper", "laplacian": "paper", "aligned": "paper", "bliinds": "0.1.0"}


@pytest.fixture(autouse=True)
def among_copies(tmp_path, monkeypatch):
    monkeypatch.chdir(shutil.copytree(SAMPLES, tmp_path / "samples"))


def stored(name):
    return json.loads((SAMPLES / name).read_text())


def assert_holds(now, then, place="record"):
    """Every key of the stored record is there with the same value, up to rounding."""
    if isinstance(then, dict):
        for key in then.keys() - {"version", "device"}:
            assert_holds(now[key], then[key], f"{place}.{key}")
    elif isinstance(then, list):
        for pair in zip(now, then, strict=True):
            assert_holds(*pair, place)
    else:
        assert now == (pytest.approx(then, rel=2e-3, abs=1e-3) if type(then) is float else then), (
            place
        )


def test_every_metric_gives_the_row_that_it_gave(run):
    then = stored("results.jsonl")
    names = ",".join(then["scores"])
    options = ("-r", "reference.mp4", "-m", names, "--per-frame", "--format", "jsonl")
    options += ("--set", "blind.version=1", *(f"--set={k}.preset={v}" for k, v in PRESETS.items()))
    assert_holds(json.loads(run("score", "video.mp4", *options).stdout), then)


@pytest.mark.parametrize("name", ["results.jsonl", "results.csv"])
def test_results_are_read_and_reported(run, name):
    (record,) = read_results(Path(name))
    assert record["scores"]["blind"] == pytest.approx(stored("results.jsonl")["scores"]["blind"])
    result = run("report", name)
    assert (result.exit_code, "warning" in result.stderr) == (0, False)
    assert "video.mp4" in Path("report.html").read_text(encoding="utf-8")


@pytest.mark.parametrize("named", [(), ("-m", "blind")])
def test_a_run_is_resumed_with_its_own_metrics_and_keeps_its_rows(run, named):
    result = run(
        "score",
        "video.mp4",
        "reference.mp4",
        "--per-frame",
        "-o",
        "results.csv",
        "--resume",
        *named,
    )
    assert "1 of 2 videos were already scored" in result.stderr
    first, second = read_results(Path("results.csv"))
    assert first == read_results(SAMPLES / "results.csv")[0]
    assert (second["path"], second["settings"]) == ("reference.mp4", first["settings"])
    frames = Path("results.frames.csv").read_bytes()
    assert frames.startswith((SAMPLES / "results.frames.csv").read_bytes())


@pytest.mark.parametrize("file", HEAD_SCORES)
def test_a_head_gives_the_score_that_it_gave(file):
    name = file.partition("_")[0]
    result = torchvqa.score(
        "video.mp4", torchvqa.create(name, head=file), reference="reference.mp4"
    )
    assert result.scores[name] == pytest.approx(HEAD_SCORES[file], abs=0.01)


@pytest.mark.parametrize("name", PRESETS)
def test_a_checkpoint_brings_back_the_head_that_it_was_saved_with(name):
    """A trainable head is saved whole, under the keys that every head had then."""
    state = torchvqa.create(name, preset=PRESETS[name], trainable=True).state_dict()
    metric = torchvqa.create(name)
    metric.load_state_dict(state)
    result = torchvqa.score("video.mp4", metric, reference="reference.mp4")
    assert_holds(result.scores[name], stored("results.jsonl")["scores"][name])


@pytest.mark.parametrize("named", [(), ("-m", ",".join(PRESETS))])
def test_a_run_is_resumed_with_the_heads_that_it_had(run, named):
    presets = [f"--set={name}.preset={preset}" for name, preset in PRESETS.items()]
    shared = ("-r", "reference.mp4", "-o", "new.jsonl")
    run("score", "video.mp4", "-m", ",".join(PRESETS), *presets, *shared)
    assert run("score", "reference.mp4", "--resume", *shared, *named).exit_code == 0
    first, second = read_results(Path("new.jsonl"))
    assert first["settings"] == second["settings"]


def test_cached_features_are_found():
    table, metric = read_scores("videos.csv"), torchvqa.create("dct")
    measured = measure_table(table, [metric], cache=FeatureCache("cache"))
    assert measured.cached == 2
    first = {name: column[0] for name, column in measured.features[0].items()}
    assert first == pytest.approx(stored("results.jsonl")["features"]["dct"], rel=1e-5)


def test_evaluation_records(run):
    result = run("evaluate", "scores.csv", "-p", "guess", "--format", "jsonl")
    assert_holds(json.loads(result.stdout), stored("evaluation.jsonl"))


def test_camera_records(run):
    now = json.loads(run("camera", "chart.mp4", "--format", "jsonl").stdout)
    assert_holds(now, stored("camera.jsonl"))


@pytest.fixture(params=["csv", "jsonl"])
def second(request):
    """A result file of version 0.2.0, whose videos have the times that it recorded."""
    path = Path(f"0.2.0/results.{request.param}")
    for record in read_results(path):
        moment = datetime.fromisoformat(record["file_modified"])
        time = int(moment.replace(microsecond=0).timestamp()) * 10**9 + moment.microsecond * 1000
        os.utime(record["path"], ns=(time, time))
    return path


SECOND_RUN = ("score", "video.mp4", "reference.mp4", "-r", "reference.mp4", "--pool", "min")


def test_results_of_the_second_release_are_compared_and_reported(run, second):
    shutil.copy(second, f"other{second.suffix}")
    assert "+0.00%" in run("compare", second, f"other{second.suffix}", "-m", "vmaf").stdout
    assert run("report", second).exit_code == 0
    assert "<polyline" in Path("report.html").read_text(encoding="utf-8")


def test_they_are_resumed_and_new_rows_get_their_faults(run, second):
    before = read_results(second)
    torchvqa.write_video("short.mp4", torchvqa.read_video("video.mp4", rgb=True)[:2])
    result = run(*SECOND_RUN, "short.mp4", "-o", second, "--resume")
    assert "2 of 3 videos were already scored" in result.stderr
    *kept, new = read_results(second)
    assert (kept, new["faults"]) == (before, ["incomplete"])


def test_a_gate_does_not_trust_rows_whose_pairs_were_never_checked(run, second):
    before = {record["path"]: record["scores"] for record in read_results(second)}
    for done in (0, 2):
        result = run(*SECOND_RUN, "-o", second, "--resume", "--fail-under", "vmaf=1")
        assert f"{done} of 2 videos were already scored" in result.stderr
    assert_holds({r["path"]: r["scores"] for r in read_results(second)}, before)
