"""What the command says of a pair: slips, further columns, limits and the options for reading."""

import csv
import json

import numpy as np
import pytest
from scipy.stats import hmean

import torchvqa
from tests.material import levels, store_luma


def rows_of(path):
    with path.open(newline="") as file:
        return list(csv.DictReader(file))


def test_slips_are_in_every_output(run, tmp_path):
    clip, shown = levels(24), [*range(5), *range(7, 15), 14, 14, *range(17, 24)]
    files = store_luma(tmp_path / "a.mkv", clip[shown]), "-r", store_luma(tmp_path / "b.mkv", clip)
    record = json.loads(run("score", *files, "--format", "jsonl", "--per-frame").stdout)
    partners = [*range(5), *range(7, 24)]
    assert (record["dropped_frames"], record["repeated_frames"]) == (2, 2)
    assert record["slips"] == [
        {"kind": "dropped", "frame": 5, "count": 2, "time": 0.2},
        {"kind": "frozen", "frame": 13, "count": 2, "time": 0.52},
    ]
    assert record["per_frame"]["ssim"]["reference_frame"] == partners
    run("score", *files, "-m", "psnr", "-o", tmp_path / "a.csv", "--per-frame")
    values = rows_of(tmp_path / "a.frames.csv")
    assert [int(r["value"]) for r in values if r["measurement"] == "reference_frame"] == partners
    run("report", tmp_path / "a.csv", "-o", tmp_path / "a.html")
    page = (tmp_path / "a.html").read_text()
    assert (page.count('class="slip"'), "2 frozen at frame 13" in page) == (2, True)


def test_pooled_columns(run, pair, tmp_path):
    run("score", pair[0], "-r", pair[1], "--pool", "min,p12.5,harmonic", "-o", tmp_path / "a.csv")
    (row,), result = rows_of(tmp_path / "a.csv"), torchvqa.score(pair[0], reference=pair[1])
    for name, curve in result.curves.items():
        expected = [float(curve.min()), np.quantile(curve, 0.125), hmean(curve)]
        found = [float(row[f"{name}_{how}"]) for how in ("min", "p12.5", "harmonic")]
        assert found == pytest.approx(expected, rel=1e-6)
    assert float(row["psnr_cb"]) == result.features["psnr"]["psnr_cb"]
    assert result.pooled("max")["ssim"] == result.curves["ssim"].max()


@pytest.mark.parametrize(
    ("words", "code", "message"),
    [
        ("--fail-under psnr=10 --fail-over ssim=1", 0, ""),
        ("--fail-under psnr=10,ssim=0.9999", 3, "under its limit of 0.9999"),
        ("--fail-over psnr_cb=10", 3, "over its limit of 10"),
        ("--pool p5 --fail-under psnr_p5=99", 3, "psnr_p5 is"),
        ("missing.mp4 --fail-under psnr=99", 1, "under its limit"),
        ("--fail-under vmaf=90", 2, "this run has psnr, ssim, psnr_cb"),
        ("--fail-under psnr", 2, "METRIC=VALUE"),
        ("--fail-under psnr=nan", 2, "METRIC=VALUE"),
        ("--pool p101", 2, "unknown pooling"),
        ("--crop 10x10", 2, "W:H:X:Y"),
    ],
)
def test_limits_and_their_exit_code(run, pair, words, code, message):
    result = run("score", pair[0], *words.split(), "-r", pair[1])
    assert result.exit_code == code
    assert message in result.stderr


@pytest.mark.parametrize("name", ["a.csv", "a.jsonl"])
def test_a_resumed_run_is_held_to_its_limits(run, pair, tmp_path, name):
    words = "score", pair[0], "-r", pair[1], "-o", tmp_path / name, "--pool", "min", "--resume"
    assert run(*words).exit_code == 0
    again = run(*words, "--fail-under", "psnr_min=99,psnr_cr=99")
    assert (again.exit_code, again.stderr.count("under its limit")) == (3, 2)
    assert "1 of 1 videos were already scored" in again.stderr


def test_a_csv_without_chroma_goes_on_without_it(run, pair, tmp_path):
    output = "-r", pair[1], "-o", tmp_path / "a.csv"
    run("score", pair[0], *output, "-m", "psnr,ssim")
    assert run("score", *pair, *output, "--resume").exit_code == 0
    assert ["psnr_cb" in row for row in rows_of(tmp_path / "a.csv")] == [False, False]


def test_the_options_for_reading_reach_the_settings(run, pair):
    words = "--crop 64:64:0:0 --reference-crop auto --deinterlace --range full --hdr pu21"
    words += " --reference-range limited --matrix bt601 --reference-matrix bt2020 --no-film-grain"
    record = json.loads(
        run("score", pair[0], "-r", pair[1], "--format", "jsonl", *words.split()).stdout
    )
    assert record["settings"]["reading"] == {
        "crop": "64:64:0:0",
        "reference_crop": "auto",
        "deinterlace": True,
        "range": "full",
        "reference_range": "limited",
        "matrix": "bt601",
        "reference_matrix": "bt2020",
        "hdr": "pu21",
        "film_grain": False,
    }
    assert "needs a reference" in run("score", pair[0], "--reference-crop", "auto").stderr
