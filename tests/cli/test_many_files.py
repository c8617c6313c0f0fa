import csv
import json
import os
import shutil
import signal
import subprocess
import sys
import time
from pathlib import Path

import psutil
import pytest
import torch
from PIL import Image

import torchvqa
from tests.material import noisy, scene
from torchvqa import score_files, write_video

COMMAND = [sys.executable, "-m", "torchvqa", "score"]
ONE_THREAD = os.environ | {"OMP_NUM_THREADS": "1"}


@pytest.fixture(scope="module")
def originals(tmp_path_factory):
    folder = tmp_path_factory.mktemp("originals")
    for number in range(12):
        write_video(
            folder / f"clip{number}.mkv", noisy(scene(3 + number % 2, 48, 64), 1 + number), level=12
        )
    return folder


@pytest.fixture
def clips(originals, tmp_path, monkeypatch):
    """Twelve small files in ``clips/`` under the working folder, in natural order."""
    monkeypatch.chdir(tmp_path)
    shutil.copytree(originals, "clips")
    return [f"clips/clip{number}.mkv" for number in range(12)]


def rows_of(path):
    text = Path(path).read_bytes().decode()
    if str(path).endswith(".csv"):
        return list(csv.DictReader(text.splitlines(keepends=True)))
    return [json.loads(line) for line in text.splitlines()]


def paths_of(result):
    return [(r["path"], r["reference"]) for r in map(json.loads, result.stdout.splitlines())]


def test_folders_patterns_and_sequences(run, clips):
    Path("clips/deep/frames").mkdir(parents=True)
    for name in ("frames/1.png", "frames/2.png", "cat.png", "dog.png", ".hidden.png"):
        Image.new("L", (40, 40)).save(f"clips/deep/{name}")
    Path("clips/notes.txt").write_text("no video")
    found = paths_of(
        run("score", "clips", "**/clip1?.mkv", "none*.mp4", "-m", "dct", "--format", "jsonl")
    )
    deep = [f"clips/deep/{name}" for name in ("cat.png", "dog.png", "frames")]
    assert [path for path, _ in found] == [*clips, *deep, *clips[10:], "none*.mp4"]


def test_a_folder_of_references_is_matched_by_name(run, clips):
    Path("references").mkdir()
    shutil.copy(clips[0], "references/clip0.webm")
    result = run("score", *clips[:2], "-r", "references", "--format", "jsonl")
    assert paths_of(result) == [(clips[0], "references/clip0.webm"), (clips[1], None)]
    assert (result.exit_code, result.stderr) == (1, f"error: {clips[1]}: it has no reference\n")


@pytest.mark.parametrize(
    ("name", "text"),
    [
        ("a.csv", "\ufeffMOS;Reference;Video\r\n3,5;clip1.mkv;clip0.mkv\r\n4;clip2;clip2.mkv\r\n"),
        ("a.csv", "clip0.mkv, clip1.mkv\nclip2.mkv,clip2.mkv"),
        ("a.txt", "# Two pairs\nclip0.mkv\tclip1.mkv\n\nclip2.mkv\tclip2.mkv\n"),
    ],
)
def test_a_table_of_pairs(run, clips, name, text):
    Path("clips", name).write_text(text)
    result = run("score", "--table", f"clips/{name}", "--format", "jsonl")
    assert paths_of(result) == [(clips[0], clips[1]), (clips[2], clips[2])]


def test_small_clips_are_batched_by_shape_and_score_the_same(clips):
    shapes = []

    class Spy(torchvqa.Noise):
        def measure_frames(self, *videos):
            shapes.append(tuple(videos[0].shape[:2]))
            return super().measure_frames(*videos)

    jobs = [(path, clips[1]) for path in (*clips[:5], "missing.mp4", clips[5])]
    together = list(score_files(jobs, [Spy(), "ssim"], batch=8))
    assert shapes == [(3, 3), (3, 4)]
    for batched, alone in zip(together, score_files(jobs, ["noise", "ssim"]), strict=True):
        assert (batched.path, batched.status) == (alone.path, alone.status)
        if alone.status == "ok":
            assert batched.scores == pytest.approx(alone.scores, abs=1e-4)
            assert batched.warnings == alone.warnings


def test_running_out_of_memory_retries_with_smaller_chunks(pair):
    class Greedy(torchvqa.PSNR):
        def measure_frames(self, *videos):
            if videos[0].shape[:2].numel() > self.room:
                raise torch.OutOfMemoryError("CUDA out of memory")
            return super().measure_frames(*videos)

    Greedy.room, expected = 3, torchvqa.score(pair[0], "psnr", reference=pair[1]).scores
    assert [r.scores for r in score_files([pair] * 2, Greedy(), batch=2)] == [
        pytest.approx(expected)
    ] * 2
    Greedy.room = 0
    with pytest.raises(torchvqa.VideoError, match="out of memory on cpu, at 1 frame a chunk"):
        torchvqa.score(pair[0], Greedy(), reference=pair[1], device="cpu")


class Fragile(torchvqa.Noise):
    """Kills its process on a clip of five frames, as a decoder's crash would."""

    def measure_frames(self, *videos):
        if videos[0].shape[1] == 5:
            os.kill(os.getpid(), signal.SIGKILL)
        return super().measure_frames(*videos)


@pytest.mark.parametrize("batch", [1, 4])
def test_a_bad_file_or_a_dead_worker_costs_only_its_own_row(clips, batch):
    write_video("fatal.mkv", scene(5, 48, 64))
    Path("empty.mp4").touch()
    Path("broken.mkv").write_bytes(Path(clips[0]).read_bytes()[:300])
    paths = [*clips[:2], "fatal.mkv", "empty.mp4", "broken.mkv", *clips[2:]]
    outcomes = list(score_files(paths, Fragile(), jobs=2, batch=batch, device="cpu"))
    assert sorted(outcome.path for outcome in outcomes) == sorted(paths)
    errors = {o.path: o.error for o in outcomes if o.status == "error"}
    assert sorted(errors) == ["broken.mkv", "empty.mp4", "fatal.mkv"]
    assert errors["fatal.mkv"] == "fatal.mkv: its worker was ended by signal 9"
    scores = {o.path: o.scores["noise"] for o in outcomes if o.status == "ok"}
    assert scores == pytest.approx(
        {r.path: r.scores["noise"] for r in score_files(clips, "noise")}, abs=1e-4
    )


@pytest.mark.slow
def test_two_torchrun_ranks_score_each_file_once(run, clips):
    Path("counted.py").write_text(
        "import os, time, torchvqa.cli, torchvqa.scoring.scorer as many\n"
        "def run(plan, path, *rest, real=many.run, **options):\n"
        "    print(os.environ['RANK'], path, file=open('calls', 'a'), flush=True)\n"
        "    while len({line[0] for line in open('calls')}) < 2: time.sleep(0.05)\n"
        "    return real(plan, path, *rest, **options)\n"
        "many.run = run\n"
        "torchvqa.cli.main()\n"
    )
    launcher = [sys.executable, "-m", "torch.distributed.run", "--nproc-per-node=2"]
    launcher += ["--rdzv-backend=c10d", "--rdzv-endpoint=127.0.0.1:0", "--local-addr=127.0.0.1"]
    words = ["counted.py", "score", "clips", "-m", "noise", "-o", "a.jsonl"]
    subprocess.run([*launcher, *words], check=True, timeout=200, env=ONE_THREAD)
    ranks, paths = zip(*map(str.split, Path("calls").read_text().splitlines()), strict=True)
    assert (set(ranks), sorted(paths)) == ({"0", "1"}, sorted(clips))
    alone = {result.path: result.scores["noise"] for result in score_files(clips, "noise")}
    assert len(rows_of("a.jsonl")) == 12
    assert {r["path"]: r["scores"]["noise"] for r in rows_of("a.jsonl")} == pytest.approx(
        alone, abs=1e-4
    )


@pytest.mark.skipif(sys.platform == "win32", reason="needs a named pipe")
@pytest.mark.slow
def test_a_run_killed_midway_and_resumed_gives_the_rows_of_an_unbroken_one(run, clips):
    words = [*clips, "-m", "noise", "-o"]
    assert run("score", *words, "whole.csv").exit_code == 0
    Path(clips[5]).rename("aside")
    os.mkfifo(clips[5])  # The run waits there, so the kill always comes midway.
    process = subprocess.Popen([*COMMAND, *words, "a.csv", "--jobs", "1"])
    deadline = time.monotonic() + 120
    while (
        not (Path("a.csv").exists() and len(rows_of("a.csv")) == 5) and time.monotonic() < deadline
    ):
        time.sleep(0.05)
    children = psutil.Process(process.pid).children()
    process.kill()
    process.wait()
    assert all(child.status() == "zombie" for child in psutil.wait_procs(children, timeout=3)[1])
    Path("aside").replace(clips[5])
    assert "5 of 12" in run("score", *words, "a.csv", "--resume").stderr
    assert rows_of("a.csv") == rows_of("whole.csv")


@pytest.mark.parametrize("name", ["a.csv", "a.jsonl"])
def test_resuming_from_any_cut(run, clips, name):
    odd = [str(Path(clips[i]).rename(new)) for i, new in enumerate(['=a,"b"\n.mkv', "é\udcff.mkv"])]
    words = ["score", *odd, clips[2], "-r", clips[2], "-m", "psnr", "--per-frame", "-o", name]
    run(*words)
    files = {path: path.read_bytes() for path in Path().glob("a.*")}
    whole = files[Path(name)]
    for cut in (0, 3, *range(60, len(whole), 97), len(whole) - 2, len(whole) - 1):
        Path(name).write_bytes(whole[:cut])
        assert run(*words, "--resume").exit_code == 0
        assert {path: path.read_bytes() for path in files} == files, cut


def test_resuming_retries_failures_and_keeps_what_it_did_not_make(run, clips):
    words = ["score", clips[0], "late.mkv", "-m", "noise", "-o", "a.jsonl", "--resume"]
    assert run(*words).exit_code == 1
    Path(clips[1]).rename("late.mkv")
    assert run(*words).exit_code == 0
    assert "other files or settings" in run(*words, "--set", "noise.alpha=1").stderr
    assert [row["status"] for row in rows_of("a.jsonl")] == ["ok"] * 4

    run("score", clips[0], "-m", "dct", "-o", "b.csv")
    Path("c.csv").write_text("my,own\n1,2\n")
    Path("d.jsonl").write_text("precious")
    for name in ("b.csv", "c.csv", "d.jsonl"):
        before = Path(name).read_bytes()
        assert run(*words[:5], "-o", name, "--resume").exit_code == 2
        assert Path(name).read_bytes() == before


def test_per_frame_values(run, pair, tmp_path):
    words = ["score", pair[0], "-r", pair[1], "-m", "psnr,noise", "--per-frame", "--start", 4]
    record = json.loads(run(*words, "--format", "jsonl").stdout)
    expected = torchvqa.PSNR().frames(*map(torchvqa.read_video, pair))["psnr"][4:]
    assert record["per_frame"]["psnr"]["score"] == pytest.approx(expected.tolist(), abs=1e-4)
    assert record["per_frame"]["noise"]["frame"] == list(range(5, 11))
    run(*words, "-o", tmp_path / "a.csv")
    values = [
        r
        for r in rows_of(tmp_path / "a.frames.csv")
        if (r["metric"], r["measurement"]) == ("psnr", "score")
    ]
    assert [float(row["value"]) for row in values] == record["per_frame"]["psnr"]["score"]
    assert [int(row["frame"]) for row in values] == record["per_frame"]["psnr"]["frame"]
    assert len({row["value"] for row in values}) > 1
    assert run(*words).exit_code == 2


@pytest.mark.parametrize("name", ["a.csv", "a.jsonl"])
def test_resuming_scores_again_what_has_changed(run, clips, name):
    Path("frames").mkdir()
    for number in range(3):
        Image.new("L", (64, 48), number).save(f"frames/{number}.png")
    words = ["score", *clips[:4], "frames", "-r", clips[11], "-m", "psnr", "--per-frame", "-o"]
    run(*words, name)
    before = os.stat(clips[0])  # noqa: PTH116
    shutil.copy(clips[6], clips[0])
    os.utime(clips[0], ns=(before.st_atime_ns, before.st_mtime_ns))  # Only its size tells.
    os.utime(clips[1], (0, before.st_mtime - 1))  # Only its time does.
    Image.new("L", (64, 48), 200).save("frames/1.png")
    stderr = run(*words, name, "--resume").stderr
    assert ("2 of 5" in stderr, "3 changed" in stderr) == (True, True)
    run(*words, f"fresh.{name}")
    for path in Path().glob("a.*"):
        assert sorted(map(str, rows_of(path))) == sorted(map(str, rows_of(f"fresh.{path}")))

    Path(clips[2]).unlink()
    assert "5 of 5" in run(*words, name, "--resume").stderr
    shutil.copy(clips[9], clips[11])
    assert "0 of 5" in run(*words, name, "--resume").stderr


@pytest.mark.parametrize("name", ["a.csv", "a.jsonl"])
def test_rows_with_no_size_and_time_stay_valid(run, clips, name):
    run("score", *clips[:2], "-m", "noise", "-o", name)
    stamps = ("file_size", "file_modified", "reference_size", "reference_modified")
    rows = [{k: v for k, v in row.items() if k not in stamps} for row in rows_of(name)]
    with Path(name).open("w", newline="") as file:
        if name.endswith("csv"):
            csv.writer(file).writerows([rows[0], *(row.values() for row in rows)])
        else:
            file.writelines(json.dumps(row) + "\n" for row in rows)
    shutil.copy(clips[5], clips[0])
    words = ["score", *clips[:3], "-m", "noise", "-o", name, "--resume"]
    assert "2 of 3" in run(*words).stderr
    assert [{key: row[key] for key in rows[0]} for row in rows_of(name)[:2]] == rows
    shutil.copy(clips[5], clips[2])
    assert "1 changed" in run(*words).stderr
