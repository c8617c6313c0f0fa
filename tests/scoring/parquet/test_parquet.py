import csv
import datetime as dt
import json
import sys
from decimal import Decimal
from pathlib import Path

import pytest

from tests.material import scene
from torchvqa import write_video
from torchvqa.scoring.result_files import read_results

pa = pytest.importorskip("pyarrow")
pq = pytest.importorskip("pyarrow.parquet")
files = pytest.importorskip("torchvqa.scoring.parquet.files")

WORDS = "score", "clips", "-m", "noise", "-o"


@pytest.fixture(autouse=True)
def clips(small_clips, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("clips").mkdir()
    for name, content in small_clips.items():
        Path("clips", name).write_bytes(content)


@pytest.fixture
def varied(run):
    """The same run as JSON lines and as Parquet, with a freeze, shots and an error in it."""
    video = scene(16, 64, 96, rgb=True)
    write_video("source.mkv", video, codec="lossless")
    video[6:12] = video[5]
    write_video("frozen.mkv", video, codec="lossless")
    words = "score", "frozen.mkv", "\udcff.mp4", "source.mkv", "-r", "source.mkv", "--pool", "min"
    for name in ("s.jsonl", "s.parquet"):
        assert run(*words, "-m", "psnr,glitch,motion", "-o", name).exit_code == 1


def test_it_holds_what_json_lines_do(varied):
    lines, rows = (read_results(Path(name)) for name in ("s.jsonl", "s.parquet"))
    assert all(lines[0][key] for key in ("spans", "shots", "slips", "faults", "warnings", "pooled"))
    assert rows[::2] == lines[::2]
    assert (rows[1]["path"], rows[1]["status"], rows[1]["scores"]) == ("\\udcff.mp4", "error", {})


def test_pandas_polars_and_duckdb_read_it(varied):
    duckdb, pd, pl = map(pytest.importorskip, ("duckdb", "pandas", "polars"))
    line = read_results(Path("s.jsonl"))[0]
    expected = line["scores"]["psnr"], line["features"]["motion"]["shake"], line["spans"][0]["end"]
    query = "SELECT psnr, motion_shake, spans[1].end FROM 's.parquet' WHERE 'frozen' IN faults"
    assert duckdb.sql(query).fetchall() == [expected]
    for row in (
        pd.read_parquet("s.parquet").iloc[0],
        pl.read_parquet("s.parquet").row(0, named=True),
    ):
        assert (row["psnr"], row["motion_shake"], row["spans"][0]["end"]) == expected
    types = pl.read_parquet("s.parquet").schema
    assert (types["faults"], types["hdr"], types["fps"]) == (pl.List(str), pl.Boolean, pl.Float64)
    pl.read_parquet("s.parquet").head(1).write_parquet("filtered.parquet")
    assert [row["scores"] for row in read_results(Path("filtered.parquet"))] == [line["scores"]]


def test_a_kill_at_any_byte_loses_no_whole_row(run, monkeypatch):
    run(*WORDS, "s.parquet")
    whole = read_results(Path("s.parquet"))
    file = files.ParquetFile(Path("s.parquet"))
    file.rewrite(range(1, 6))
    writer = files.ParquetWriter(file)
    for number, record in enumerate(whole[1:5]):
        writer._due = 0 if number == 1 else float("inf")
        writer.write(record)
    writer._journal.close()
    assert len(pq.read_table("s.parquet")) == 3
    table, journal = Path("s.parquet").read_bytes(), Path("s.parquet.journal").read_bytes()
    for size in (0, 5, *range(len(journal), 0, -len(journal) // 7)):
        Path("s.parquet").write_bytes(table)
        Path("s.parquet.journal").write_bytes(journal[:size])
        count = max(3, journal[:size].count(b"\n"))
        assert read_results(Path("s.parquet")) == whole[:count]
        assert f"{count} of 6 videos" in run(*WORDS, "s.parquet", "--resume").stderr
        assert read_results(Path("s.parquet")) == whole
    assert not Path("s.parquet.journal").exists()
    Path("s.parquet.journal").write_bytes(journal)  # It is another run's.
    assert read_results(Path("s.parquet")) == whole


def test_resuming_replaces_failed_rows_and_keeps_those_of_other_metrics(run, small_clips):
    Path("clips/2.mp4").write_bytes(b"junk")
    run(*WORDS, "s.parquet")
    Path("s.parquet").chmod(0o600)
    Path("clips/2.mp4").write_bytes(small_clips["2.mp4"])
    assert run("score", "clips", "-o", "s.parquet", "--resume").exit_code == 0
    assert run(*WORDS, "s.parquet", "--resume", "--fail-over", "noise=-99").exit_code == 3
    run("score", "clips/0.mp4", "-m", "motion", "-o", "s.parquet", "--resume", "--per-shot")
    rows = read_results(Path("s.parquet"))
    assert [[*row["scores"]] for row in rows] == [["noise"]] * 6 + [["motion"]]
    assert (rows[-1]["shot"], Path("s.parquet").stat().st_mode & 0o777) == (0, 0o600)


@pytest.mark.parametrize(
    ("kind", "cause"),
    [("other", "is not a result file"), ("cut", "is damaged"), ("later", "a later torchvqa")],
)
def test_a_file_that_is_not_ours_is_left_alone(run, kind, cause, monkeypatch):
    with monkeypatch.context() as patch:
        patch.setattr(files, "FORMAT_VERSION", 2 if kind == "later" else 1)
        run(*WORDS, "s.parquet")
    if kind == "other":
        pq.write_table(pa.table({"path": ["a"]}), "s.parquet")
    before = Path("s.parquet").read_bytes()[: -20 if kind == "cut" else None]
    Path("s.parquet").write_bytes(before)
    result = run(*WORDS, "s.parquet", "--resume")
    assert (result.exit_code, cause in result.stderr) == (2, True)
    assert Path("s.parquet").read_bytes() == before


def test_compare_and_evaluate_read_it(run):
    clean = scene(4, 64, 96, rgb=True)
    write_video("source.mkv", clean, codec="lossless")
    for codec in ("h264", "mpeg2"):
        Path(codec).mkdir()
        for level in (4, 10, 20, 30):
            write_video(f"{codec}/{codec}{level}.mkv", clean, codec=codec, level=level)
    said = []
    for name in ("s.jsonl", "s.parquet"):
        run("score", "h264", "mpeg2", "-r", "source.mkv", "-m", "psnr", "-o", name)
        said.append(run("compare", name).stdout)
    assert said[0] == said[1]
    assert "%" in said[0]
    rows = read_results(Path("s.jsonl"))[::-1]
    mos = {
        "video": [Path(r["path"]).stem for r in rows],
        "mos": [r["scores"]["psnr"] for r in rows],
    }
    pq.write_table(pa.table(mos), "mos.parquet")
    result = run("evaluate", "mos.parquet", "--join", "s.parquet", "-p", "psnr", "--resamples", 0)
    assert result.stdout.splitlines()[-1].split()[:3] == ["psnr", "8", "1.0000"]


OWN = {
    "id": pa.array([2**63 + 1, 2, None], pa.uint64()),
    "caption": ["=a,\nb", None, "c"],
    "width": pa.array([1, 2, 3], pa.int16()),
    "noise_kind": pa.array(["a", "b", "a"]).dictionary_encode(),
    "seen": pa.array([dt.datetime(2020, 1, 2, 3, tzinfo=dt.UTC)] * 3, pa.timestamp("ms", "UTC")),
    "day": [dt.date(2020, 1, 2)] * 3,
    "length": [dt.timedelta(seconds=1.5)] * 3,
    "price": [Decimal("1.10")] * 3,
    "digest": [b"\xff\0"] * 3,
    "vector": pa.array([[0.1, 2]] * 3, pa.list_(pa.float32(), 2)),
    "boxes": [[{"x": 1, "tag": b"a"}], [], None],
    "notes": pa.array([[("a", 1)]] * 3, pa.map_(pa.string(), pa.int8())),
}


def test_a_tables_columns_are_carried_in_their_types(run):
    table = pa.table({"where": ["1.mp4", "none.mp4", "1.mp4"], **OWN})
    pq.write_table(table, "clips/table.parquet")
    table = pq.read_table("clips/table.parquet")
    words = "score", "--table", "clips/table.parquet", "--column", "video=where", "-m", "noise"
    for name in ("s.parquet", "s.csv", "s.jsonl") * 2:
        assert run(*words, "--keep-columns", "*", "-o", name, "--resume").exit_code == 1
    found = pq.read_table("s.parquet").take([0, 2, 1])
    assert "where" not in found.column_names
    for name in OWN:
        column = found[f"table_{name}" if name in ("width", "noise_kind") else name]
        assert column.to_pylist() == table[name].to_pylist()
        assert column.type == table[name].type or name == "noise_kind"
    assert found["width"].to_pylist() == [96, None, 96]
    with Path("s.csv").open(newline="") as file:
        row = next(csv.DictReader(file))
    assert (row["caption"], row["table_width"], row["day"]) == ("'=a,\nb", "1", "2020-01-02")
    assert read_results(Path("s.csv"))[0]["columns"]["caption"] == "=a,\nb"
    line = json.loads(Path("s.jsonl").read_text().splitlines()[0])
    assert (line["columns"]["id"], line["columns"]["boxes"]) == (
        2**63 + 1,
        [{"x": 1, "tag": "YQ=="}],
    )
    assert "no column 'cap' to keep" in run(*words, "--keep-columns", "cap").stderr
    assert "--column video=NAME" in run(*words[:3]).stderr


def test_a_text_tables_columns_are_carried_too(run):
    Path("list.csv").write_text("url;label;other\nclips/0.mp4;007;x\n;1;x\nclips/1.mp4;b;x\n")
    run("score", "--table", "list.csv", "--keep-columns", "lab*", "-m", "noise", "-o", "s.parquet")
    found = pq.read_table("s.parquet")
    assert (found["label"].to_pylist(), "other" in found.column_names) == (["007", "b"], False)


def test_a_missing_extra_is_named(run, monkeypatch):
    for name in [name for name in sys.modules if name.startswith("torchvqa.scoring.parquet")]:
        monkeypatch.delitem(sys.modules, name)
    monkeypatch.setitem(sys.modules, "pyarrow.parquet", None)
    result = run(*WORDS, "s.parquet")
    assert (result.exit_code, "`parquet` extra" in result.stderr) == (2, True)
    assert not Path("s.parquet").exists()
