import csv
import json
import sys

import numpy as np
import pytest
from scipy.stats import spearmanr

import torchvqa
from tests.material import DATA, needs_data, scene
from torchvqa.evaluation import FeatureCache, measure_table, measuring, read_scores
from torchvqa.heads import load_head


@pytest.fixture(scope="module")
def study(tmp_path_factory):
    """Three sources at four qualities, with a DMOS that follows the rate factor."""
    folder, lines = tmp_path_factory.mktemp("study"), ["video,reference,dmos,codec"]
    for source in range(3):
        clean = scene(3, 96, 128, seed=source)
        torchvqa.write_video(folder / f"{source}.mkv", clean, codec="lossless")
        for step, codec in enumerate(["h264", "h265"] * 2):
            name = f"{source}_{step}.mkv"
            torchvqa.write_video(folder / name, clean, codec=codec, level=15 + 10 * step)
            lines.append(f"{name},{source}.mkv,{20 * step + source},{codec}")
    (folder / "scores.csv").write_text("\n".join(lines))
    return folder / "scores.csv"


def records(result):
    assert result.exit_code == 0, result.stderr
    rows = map(json.loads, result.stdout.splitlines())
    return {(row["name"], row["distortion"]): row for row in rows}


def test_metrics_side_by_side_on_dmos(run, study, tmp_path):
    words = ["-m", "psnr,libvmaf,dct", "--resamples", 50, "--plot", tmp_path / "p.png"]
    result = run("evaluate", study, *words, "--format", "jsonl")
    table, found = read_scores(study), records(result)
    pairs = zip(table.videos, table.references, strict=True)
    psnr = [
        torchvqa.score(study.parent / v, "psnr", reference=study.parent / r).scores["psnr"]
        for v, r in pairs
    ]
    row = found["psnr", None]
    assert row["srocc"] == pytest.approx(-spearmanr(psnr, table.scores).statistic)
    assert 0 < row["srocc_low"] <= row["srocc"] <= row["srocc_high"]
    assert found["psnr", "h265"]["srocc"] == pytest.approx(
        -spearmanr(psnr[1::2], table.scores[1::2]).statistic
    )
    assert found["libvmaf", None]["srocc"] > 0.8
    assert "dct predicts VMAF (a proxy label, not MOS)" in result.stderr
    assert (tmp_path / "p.png").read_bytes().startswith(b"\x89PNG")


def test_fit_then_score_with_the_head(run, study, tmp_path):
    head = tmp_path / "h.safetensors"
    words = ["-m", "dct", "--model", "svr", "--set", "dct.sharp_threshold=30", "-o", head]
    assert "12 of 12 rows" in run("fit", study, *words).stdout
    provenance = load_head(head).provenance
    assert (provenance.label, provenance.higher_is_better) == ("dmos as in scores.csv", False)
    videos = [study.parent / f"1_{step}.mkv" for step in (0, 3)]
    result = run("score", *videos, "--head", head, "--format", "csv")
    good, bad = (float(row["dct"]) for row in csv.DictReader(result.stdout.splitlines()))
    assert good < 20 < 40 < bad
    assert "dct predicts dmos as in scores.csv" in result.stderr
    refused = run("score", videos[0], "-m", "laplacian", "--head", head)
    assert (refused.exit_code, "fitted for dct, not for laplacian" in refused.stderr) == (2, True)
    assert run("fit", study, *words).exit_code == 2


@pytest.mark.parametrize(
    ("protocol", "splits"), [("leave-one-out", 3), ("80-20", 3), ("halves", 4)]
)
def test_refitting_under_each_protocol(run, study, protocol, splits):
    words = ["-m", "psnr", "--refit", "--protocol", protocol, "--splits", 4, "--resamples", 20]
    row = records(run("evaluate", study, *words, "--format", "jsonl"))["psnr (logistic)", None]
    assert (row["splits"], row["srocc"] > 0.7) == (splits, True)


def test_a_head_never_sees_the_source_that_it_is_judged_on(run, tmp_path):
    # Each source has its own score and its own indicator column, so only a leak could predict it.
    scores = np.random.default_rng(0).permutation(8)
    rows = [[s, scores[s] + i / 100, *np.eye(8)[s]] for s in range(8) for i in range(5)]
    path = tmp_path / "t.csv"
    np.savetxt(path, rows, delimiter=",", header="src,mos,a,b,c,d,e,f,g,h", comments="")
    words = [
        "--features",
        "*",
        "--model",
        "svr",
        "--resamples",
        0,
        "--splits",
        8,
        "--format",
        "jsonl",
    ]
    apart, mixed = (
        records(run("evaluate", path, *words, *extra))["features (svr)", None]["srocc"]
        for extra in ([], ["--column", "source=", "--features", "?"])
    )
    assert apart < 0 < 0.8 < mixed


def test_rows_that_cannot_be_used_are_reported(run, study, tmp_path):
    path = tmp_path / "t.csv"
    path.write_text(
        study.read_text() + "\ngone.mkv,0.mkv,5,h264\n0_0.mkv,0.mkv,,h264\nscores.csv,0.mkv,5,h264"
    )
    result = run("evaluate", path, "-m", "psnr", "--root", study.parent, "--resamples", 0)
    assert "12 of 15 rows" in result.stdout
    for expected in (
        "line 14 (gone.mkv): gone.mkv: no such file",
        "line 15 (0_0.mkv): dmos is missing",
        "line 16",
    ):
        assert f"left out {expected}" in result.stderr
    nothing = run("evaluate", path, "-m", "psnr")
    assert (nothing.exit_code, "only 0 of 15 rows" in nothing.stderr) == (1, True)


def test_the_cache_is_keyed_by_content_options_and_revision(tmp_path, monkeypatch):
    torchvqa.write_video(tmp_path / "a.mp4", scene(1, 32, 32))
    (tmp_path / "t.csv").write_text("video,mos\na.mp4,1\n")
    table, cache = read_scores(tmp_path / "t.csv"), FeatureCache(tmp_path / "cache")

    def cached(**options):
        return measure_table(table, [torchvqa.DCT(**options)], cache=cache).cached

    first = measure_table(table, [torchvqa.DCT()], cache=cache)
    with monkeypatch.context() as patch:
        patch.delattr(measuring, "run")
        assert (
            measure_table(table, [torchvqa.DCT(head="none")], cache=cache).features
            == first.features
        )
    assert [cached(bins=51), cached(bins=51)] == [0, 1]
    torchvqa.write_video(tmp_path / "a.mp4", scene(1, 32, 32, seed=1))
    assert [cached(), cached()] == [0, 1]
    monkeypatch.setattr(torchvqa.DCT, "revision", 2)
    assert [cached(), cached()] == [0, 1]
    for entry in cache.folder.iterdir():
        entry.write_text('{"format_ver')
    assert [cached(), cached()] == [0, 1]


def test_ready_made_predictions_and_their_direction(run, tmp_path):
    path = tmp_path / "t.csv"
    path.write_text("mos,=up,down\n" + "".join(f"{i},{i**2},{-i}\n" for i in range(8)))
    words = ["-p", "=up,down", "--resamples", 0, "--format", "csv"]
    for extra, expected in (
        ([], [1, -1]),
        (["--lower-is-better", "down"], [1, 1]),
        (["--dmos"], [-1, 1]),
    ):
        rows = list(csv.DictReader(run("evaluate", path, *words, *extra).stdout.splitlines()))
        assert [float(row["srocc"]) for row in rows] == pytest.approx(expected)
    assert rows[0]["name"] == "'=up"


def test_a_missing_extra_is_named_before_any_work(run, study, tmp_path, monkeypatch):
    monkeypatch.setitem(sys.modules, "matplotlib.figure", None)
    result = run("evaluate", study, "-m", "psnr", "--plot", tmp_path / "p.png")
    assert (result.exit_code, "`plot` extra" in result.stderr) == (2, True)


@needs_data
def test_the_published_figures_of_avt(run):
    folder = DATA / "scores" / "avt_uhd_1"
    words = ["--join", folder / "objective_scores.csv", "-p", "vmaf_score,psnr_score"]
    lines = run("evaluate", folder / "mos_ci.csv", *words).stdout.splitlines()
    assert [line.split()[2] for line in lines[2:]] == ["0.8504", "0.6594"]


def test_one_record_as_csv_and_an_unknown_feature(run, tmp_path):
    table = tmp_path / "t.csv"
    table.write_text("mos,guess\n1,1\n2,3\n3,2\n4,4\n")
    printed = run("evaluate", table, "-p", "guess", "--format", "csv").stdout
    (row,) = csv.DictReader(printed.splitlines())
    assert float(row["srocc"]) == pytest.approx(0.8)
    result = run("fit", table, "-m", "dct", "--only", "nonsense", "-o", tmp_path / "h.safetensors")
    assert "dct has no feature 'nonsense'" in result.stderr
