import csv
import json
import re
import shutil

import pytest

import torchvqa
from tests.material import DATA, needs_data, scene


def test_the_table(run, pair):
    result = run("score", pair[0], "-r", pair[1])
    header, row = (line.split() for line in result.stdout.splitlines())
    assert (result.exit_code, result.stderr) == (0, "")
    assert header == [
        "video",
        "frames",
        "size",
        "psnr",
        "ssim",
        "psnr_cb",
        "psnr_cr",
        "coverage",
        "faults",
    ]
    assert row[-2:] == ["1.0000", "-"]
    assert row[:3] == [str(pair[0]), "12", "256x192"]
    expected = torchvqa.score(pair[0], reference=pair[1]).scores.values()
    assert list(map(float, row[3:5])) == pytest.approx(list(expected), abs=1e-3)


def test_json_lines_carry_what_reproduces_the_score(run, pair):
    result = run(
        "score", pair[0], "--format", "jsonl", "-m", "noise", "--set", "noise.estimator=flat"
    )
    record = json.loads(result.stdout)
    assert (record["status"], record["error"], record["format_version"]) == ("ok", None, 1)
    metric = torchvqa.create(**record["settings"]["metrics"]["noise"])
    assert metric.options["estimator"] == "flat"
    assert torchvqa.score(record["path"], [metric]).scores == record["scores"]


def test_each_bad_file_gets_one_line_and_the_rest_are_scored(run, pair, tmp_path):
    (tmp_path / "empty.mp4").touch()
    (tmp_path / "text.mp4").write_text("not a video\n" * 50)
    torchvqa.write_video(tmp_path / "small.mp4", scene(4, 16, 16))
    torchvqa.write_video(tmp_path / "short.mp4", scene(1, 64, 64))
    bad = [tmp_path / f"{name}.mp4" for name in ("missing", "empty", "text", "small", "short")]
    result = run("score", *bad, pair[0], "-m", "noise", "--format", "jsonl")
    records = [json.loads(line) for line in result.stdout.splitlines()]
    assert result.exit_code == 1
    assert [record["status"] for record in records] == ["error"] * 5 + ["ok"]
    assert result.stderr.splitlines() == [f"error: {record['error']}" for record in records[:5]]
    assert all(str(path) in record["error"] for path, record in zip(bad, records, strict=False))


@pytest.mark.parametrize(
    ("words", "message"),
    [
        (["-m", "nosie"], "unknown metric"),
        (["-m", "ssim"], "pass it with -r"),
        (["-m", ","], "no metric"),
        (["--device", "abacus"], "unknown device"),
        (["--set", "flat"], "METRIC.OPTION=VALUE"),
        (["--set", "ssim.sigma=1"], "the metrics are opinion, blind, glitch"),
        (["--set", "blind.colour=1"], "no option 'colour'"),
        (["-m", "noise", "--set", "noise.alpha=-1"], "positive"),
        (["-o", "out.xlsx"], "cannot tell the format"),
        (["-o", "no/such/folder.csv"], "no folder"),
    ],
)
def test_wrong_usage_exits_with_2(run, pair, words, message):
    result = run("score", pair[0], *words)
    assert (result.exit_code, result.stdout, result.stderr.count("\n")) == (2, "", 1)
    assert message in result.stderr


def test_nothing_is_overwritten_unasked(run, pair, tmp_path):
    output = tmp_path / "out.csv"
    output.write_text("precious")
    assert run("score", pair[0], "-o", output).exit_code == 2
    assert run("score", output, "-o", output, "--overwrite").exit_code == 2
    assert run("score", pair[0], "-o", output, "--overwrite", "-m", "nosie").exit_code == 2
    assert output.read_text() == "precious"
    assert run("score", pair[0], "-o", output, "--overwrite").stdout == ""
    (row,) = csv.DictReader(output.read_text().splitlines())
    assert float(row["blind"]) == torchvqa.score(pair[0]).scores["blind"]


def test_names_stay_text(run, pair, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    names = ["=SUM(A1).mp4", '-a,"b".mp4', "[red]映像\x1b[2J.mp4"]
    for name in names:
        shutil.copy(pair[0], name)
    table = run("score", "--", *names).stdout
    assert "[red]映像\\x1b[2J.mp4" in table
    rows = csv.DictReader(run("score", "--format", "csv", "--", *names[:2]).stdout.splitlines())
    assert [row["path"] for row in rows] == [f"'{name}" for name in names[:2]]


def test_metrics_lists_every_metric(run):
    names = [line.split()[0] for line in run("metrics").stdout.splitlines()[1:]]
    assert names == torchvqa.list_metrics()


@pytest.mark.real_opinion
@pytest.mark.slow
def test_the_demo_shows_what_it_says(run, tmp_path):
    header, *rows = map(str.split, run("demo", "--keep", tmp_path).stdout.splitlines()[:10])
    assert [row[-1] for row in rows] == [*"-----", "frozen", "banding", "color", "shaky"]
    original, light, heavy, white, correlated, _, banded, grey = (
        dict(zip(header[1:-1], map(float, row[1:-1]), strict=True)) for row in rows[:-1]
    )
    for name in ("opinion", "blind", "psnr"):
        assert original[name] > light[name] > heavy[name]
        assert original[name] - 2 > max(white[name], correlated[name])
    assert original["noise"] > 90 > white["noise"] > correlated["noise"]
    assert white["psnr"] == pytest.approx(correlated["psnr"], abs=1)
    assert grey["psnr"] == 100 == original["ssimulacra2"] > banded["ssimulacra2"] + 10
    assert grey["ssimulacra2"] < light["ssimulacra2"] - 40
    assert sorted(path.name for path in tmp_path.iterdir()) == sorted(row[0] for row in rows)
    assert run("demo", "--keep", tmp_path).exit_code == 2


@needs_data
def test_a_compressed_copy_of_real_footage(run, tmp_path):
    source = DATA / "clips" / "akiyo.mp4"
    torchvqa.write_video(tmp_path / "a.mp4", torchvqa.read_video(source), level=32, fps=29.97)
    record = json.loads(run("score", tmp_path / "a.mp4", "-r", source, "--format", "jsonl").stdout)
    assert 30 < record["scores"]["psnr"] < 42
    assert record["frames"] == 90


def test_help_groups_every_option_and_starts_with_the_usual_five(run):
    groups = re.split(r"\n\n(?=\S)", run("score", "--help").stdout)
    options = {g.partition(":")[0]: re.findall(r"^  (?:-\w, )?(--[\w-]+)", g, re.M) for g in groups}
    first = next(filter(None, options.values()))
    assert first == ["--reference", "--metrics", "--output", "--report", "--fail-under"]
    assert options["Others"] == ["--compile", "--help"]
