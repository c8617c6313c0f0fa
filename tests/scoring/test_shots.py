"""Shots in results, and a row for each."""

import csv
import json
import math

import pytest
import torch

import torchvqa
from tests.material import noisy
from tests.metrics.motion.test_motion import panning
from torchvqa import Reading, write_video
from torchvqa.scoring.result_files import read_results

SHOTS = [
    {"kind": "first", "start": 0, "end": 1, "first_frame": 0, "last_frame": 19},
    {"kind": "cut", "start": 1, "end": 1.6, "first_frame": 20, "last_frame": 31},
    {"kind": "cut", "start": 1.6, "end": 2.4, "first_frame": 32, "last_frame": 47},
]


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    """A good shot, a dark one and a held one; each alone, and all in one file and a noisy copy."""
    folder = tmp_path_factory.mktemp("shots")
    parts = [
        panning(0.3, 20),
        0.06 + panning(0.3, 12, name="coffee") / 8,
        panning(0, 16, name="camera"),
    ]
    for index, part in enumerate(parts):
        write_video(folder / f"{index}.mkv", part, codec="lossless", fps=20)
    write_video(folder / "all.mkv", torch.cat(parts), codec="lossless", fps=20)
    noisier = torch.cat([noisy(part, 1 + index) for index, part in enumerate(parts)])
    write_video(folder / "noisy.mkv", noisier, codec="lossless", fps=20)
    return folder


def test_each_shot_scores_as_it_would_alone(folder):
    metrics = ["blind", "glitch", "motion", "picture", "bliinds", torchvqa.Opinion(every=1)]
    result = torchvqa.score(folder / "all.mkv", metrics, per_shot=True)
    assert result.shots == SHOTS
    assert result.scores == torchvqa.score(folder / "all.mkv", metrics).scores
    assert [part.faults for part in result.per_shot] == [[], ["dark"], ["static"]]
    for index, part in enumerate(result.per_shot):
        alone = torchvqa.score(folder / f"{index}.mkv", metrics)
        assert (part.frames, part.shots) == (alone.frames, [SHOTS[index]])
        assert part.scores == pytest.approx(alone.scores, rel=2e-3, abs=1e-4)
        assert part.features["picture"] == pytest.approx(alone.features["picture"], rel=1e-3)


def test_shots_are_found_for_any_metric_and_any_choice_of_frames(folder):
    assert torchvqa.score(folder / "all.mkv", "picture").shots == []
    options = {"reference": folder / "all.mkv", "per_shot": True}
    result = torchvqa.score(folder / "noisy.mkv", "psnr", reading=Reading(every=5), **options)
    assert (list(result.scores), result.shots) == (["psnr"], SHOTS)
    assert [part.frames for part in result.per_shot] == [4, 3, 3]
    expected = [20 * math.log10(255 / math.hypot(sigma, 0.41)) for sigma in (1, 2, 3)]
    assert [part.scores["psnr"] for part in result.per_shot] == pytest.approx(expected, abs=0.3)


def test_a_shot_with_no_sample_has_no_score_and_says_so(folder):
    default, sparse = torchvqa.Opinion(), torchvqa.Opinion(every=40)
    parts = torchvqa.score(folder / "all.mkv", [default, sparse], per_shot=True).per_shot
    assert [[math.isnan(score) for score in part.scores.values()] for part in parts] == [
        [False, False],
        [False, True],
        [False, False],
    ]
    assert "opinion_2 has no score for a shot" in parts[1].warnings[0]


def test_rows_the_gate_and_the_report(folder, run, tmp_path):
    words = "score", folder / "all.mkv", "-m", "motion,picture"
    assert json.loads(run(*words, "--format", "jsonl").stdout)["shots"] == SHOTS
    assert run(*words, "--fail-on", "static,dark").exit_code == 0
    table = run(*words, "--per-shot", "--fail-on", "static", "--report", tmp_path / "a.html")
    assert table.exit_code == 3
    assert "all.mkv (1.6-2.4 s): static: nothing in it moves" in table.stderr
    assert table.stdout.splitlines()[2].split()[1:4] == ["(1-1.6", "s)", "12"]
    assert "all.mkv (1-1.6 s)" in (tmp_path / "a.html").read_text("utf-8")

    run(*words, "--per-shot", "-o", tmp_path / "a.csv")
    with (tmp_path / "a.csv").open(newline="") as file:
        rows = list(csv.DictReader(file))
    keys = ("shot", "shot_count", "start", "last_frame", "shots", "faults", "picture_box_width")
    assert [rows[1][key] for key in keys] == ["1", "3", "1.0", "31", "cut 1-1.6 s", "dark", "144.0"]
    assert run("report", tmp_path / "a.csv", "-o", tmp_path / "b.html").stderr == ""
    assert "a row for each shot" in run("compare", tmp_path / "a.csv").stderr


@pytest.mark.parametrize("suffix", ["csv", "jsonl"])
def test_a_run_that_stopped_between_two_shots_resumes_whole(folder, run, tmp_path, suffix):
    output = tmp_path / f"a.{suffix}"
    words = (
        "score",
        folder / "0.mkv",
        folder / "all.mkv",
        "-m",
        "motion",
        "--per-shot",
        "-o",
        output,
    )
    run(*words)
    whole = output.read_bytes()
    assert "2 of 2 videos" in run(*words, "--resume").stderr
    output.write_bytes(b"".join(whole.splitlines(keepends=True)[:-1]))
    assert "1 of 2 videos" in run(*words, "--resume").stderr
    assert output.read_bytes() == whole
    assert [record["shot"] for record in read_results(output)] == [0, 0, 1, 2]


def test_a_fault_that_is_named_brings_its_metric(folder, run):
    result = run("score", folder / "2.mkv", "-m", "blind", "--fail-on", "static,dark")
    assert result.exit_code == 3
    assert result.stdout.split()[3:8] == ["blind", "damage", "motion", "picture", "faults"]
