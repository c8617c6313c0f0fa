"""What goes wrong around an output file."""

import csv
import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

from tests.material import levels, store_luma
from torchvqa.files import staged
from torchvqa.scoring.result_files import ResultFile, read_results
from torchvqa.scoring.spans import spans_as_text


@pytest.fixture
def words(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    store_luma("a.mkv", levels(6, 32, 32))
    names = ["a.mkv", *(shutil.copy("a.mkv", name) for name in ('b "é\\.mkv', "=c.mkv"))]
    return ["score", *names, "-m", "glitch", "--resume", "-o"]


def test_a_second_run_is_refused_until_the_first_is_killed(run, words):
    program = (
        "import pathlib, time; from torchvqa.files import *; path = pathlib.Path('s.csv')\n"
        "with exclusive(path):\n"
        "    with staged(path) as new: new.touch()\n"
        "    print(flush=True); time.sleep(60)"
    )
    with subprocess.Popen([sys.executable, "-c", program], stdout=subprocess.PIPE) as first:
        first.stdout.readline()
        refused = run(*words, "s.csv")
        first.kill()
    assert (refused.exit_code, "s.csv: another run is writing" in refused.stderr) == (2, True)
    assert run(*words, "s.csv").exit_code == 0
    assert len(read_results(Path("s.csv"))) == len([*Path().iterdir()]) - 1 == 3


def test_a_run_that_stops_early_leaves_no_file(run, words):
    assert run(*words, "s.csv", "--set", "glitch.nonsense=1").exit_code == 2
    assert not Path("s.csv").exists()


@pytest.mark.parametrize("name", ["s.csv", "s.jsonl"])
def test_resuming_reads_plain_rows_in_outline_and_keeps_permissions(run, words, name, monkeypatch):
    run(*words, name)
    for row in ResultFile(Path(name)):
        record = row.parse()
        assert row.outline[:3] == (record["path"], None, record["settings"])
    with monkeypatch.context() as patch:
        patch.delattr("torchvqa.scoring.result_files.checked")
        assert "3 of 3 videos were already" in run(*words, name).stderr
    Path(name).chmod(0o600)
    os.utime("a.mkv", (1, 1))
    assert "1 changed since" in run(*words, name).stderr
    assert (Path(name).stat().st_mode & 0o777, len(read_results(Path(name)))) == (0o600, 3)


@pytest.mark.parametrize("share", [None, 0, 0.3, 0.5, 0.99, "a line"])
def test_resuming_makes_each_videos_frames_whole(run, words, share):
    run(*words, "s.csv", "--per-frame")
    whole = (frames := Path("s.frames.csv")).read_bytes()
    if share is None:
        frames.unlink()
    else:
        end = whole.rindex(b"\n", 0, -1) + 1 if share == "a line" else int(share * len(whole))
        frames.write_bytes(whole[:end])
        os.utime(frames, (0, Path("s.csv").stat().st_mtime + (1 if share == "a line" else -1)))
    assert run(*words, "s.csv", "--per-frame").exit_code == 0
    assert (frames.read_bytes(), len(read_results(Path("s.csv")))) == (whole, 3)


def test_a_row_with_thousands_of_spans_is_read_back(run, words):
    run(*words, "s.csv")
    with Path("s.csv").open(newline="") as file:
        header, row, *_ = csv.reader(file)
    spans = [{"kind": "blank", "start": at, "end": at + 0.5} for at in range(20_000)]
    row[header.index("spans")] = spans_as_text(spans)
    with Path("s.csv").open("w", newline="") as file:
        csv.writer(file).writerows([header, row])
    csv.field_size_limit(131_072)
    assert len(read_results(Path("s.csv"))[0]["spans"]) == 20_000


@pytest.mark.skipif(not Path("/dev/full").exists(), reason="needs a device that is always full")
def test_a_full_disk_names_the_file(run, words):
    Path("s.csv").symlink_to("/dev/full")
    result = run(*words, "s.csv")
    assert (result.exit_code, "s.csv: no space left on device" in result.stderr) == (1, True)
    with pytest.raises(OSError, match=r"report\.html"), staged("report.html"):
        Path("/dev/full").write_text("page")
