"""Each test starts a cluster in a process of its own, on the loopback address."""

import ipaddress
import json
import subprocess
import sys
import time
from contextlib import suppress
from pathlib import Path

import psutil
import pytest

import torchvqa
from tests.stores import shard
from torchvqa.scoring.result_files import read_results
from torchvqa.storage.names import place

pytest.importorskip("ray")

# One worker is killed at the fifth video that it takes. A clip of three frames kills any that does.
MORTAL = """
import os, signal, time, torchvqa
from pathlib import Path

class Mortal(torchvqa.Noise):
    name, calls = "mortal", 0

    def pool(self, rows):
        Path(f"worker {os.getpid()}").touch()
        while len([*Path().glob("worker *")]) < 2:
            time.sleep(0.1)
        self.calls += 1
        if len(next(iter(rows.values()))) == 1:
            os.kill(os.getpid(), signal.SIGKILL)
        if self.calls == 5 and not Path("killed").exists():
            Path("killed").touch()
            os.kill(os.getpid(), signal.SIGKILL)
        return super().pool(rows)
"""


def watched(command):
    """Its exit code and messages, and the addresses and programs of all its processes."""
    addresses, programs = set(), set()
    with Path("said").open("w") as said, psutil.Popen(command, stderr=said) as process:
        deadline = time.monotonic() + 400
        while process.poll() is None and time.monotonic() < deadline:
            with suppress(psutil.Error):
                for each in (process, *process.children(recursive=True)):
                    programs.add(" ".join(each.cmdline()))
                    ends = (end for c in each.net_connections() for end in (c.laddr, c.raddr))
                    addresses |= {ipaddress.ip_address(end.ip) for end in ends if end}
            time.sleep(0.5)
        with suppress(psutil.Error):
            process.kill()
    plain = {getattr(each, "ipv4_mapped", None) or each for each in addresses}
    return process.returncode, Path("said").read_text(), plain, programs


@pytest.mark.slow
def test_a_worker_is_killed_and_each_video_still_has_one_row(bucket, small_clips):
    Path("mortal.py").write_text(MORTAL)
    torchvqa.write_video("fatal.mkv", torchvqa.read_video(small_clips["0.mp4"], frames=3))
    for number in range(3):
        fatal = {"fatal.mkv": Path("fatal.mkv").read_bytes()} if number == 2 else {}
        bucket[f"{number}.tar"] = shard(fatal | small_clips)
    output = f"{bucket.url}/s.parquet"
    words = [f"{bucket.url}/{{0..2}}.tar", "-m", "mortal:Mortal", "-o", output]
    code, said, addresses, programs = watched(
        [sys.executable, "-m", "torchvqa", "score", *words, "--ray", "local", "-j", "2"]
    )
    cause = f"{bucket.url}/2.tar#fatal.mkv: its worker was ended by signal 9"
    assert (code, said.splitlines()[-1], Path("killed").exists()) == (1, f"error: {cause}", True)
    rows = sorted(read_results(place(output)), key=lambda row: row["path"])
    assert rows.pop()["error"] == cause
    names = [f"{bucket.url}/{number}.tar#{name}" for number in range(3) for name in small_clips]
    assert [row["path"] for row in rows] == names
    plain = [torchvqa.score(each, "noise").scores["noise"] for each in small_clips.values()]
    assert [row["scores"]["mortal"] for row in rows] == pytest.approx(plain * 3, abs=1e-4)
    assert [str(each) for each in addresses if not each.is_loopback] == []
    assert any("raylet" in each for each in programs)
    assert not any("dashboard.py" in each for each in programs)


PIPELINE = """
import json, os, ray, torchvqa.ray
from torchvqa.ray.cluster import connected

with connected("local", cores=2):
    files = ray.data.read_binary_files(os.path.abspath("clips"), include_paths=True)
    torchvqa.ray.score(files, "noise", batch_size=2).write_parquet("scores")
    pairs = [{"path": name, "of": "clips/1.mp4", "width": 7} for name in ("a.tar", "none.mp4")]
    rows = torchvqa.ray.score(ray.data.from_items(pairs), "psnr", reference="of").take_all()
    json.dump(rows, open("pairs.json", "w"))
"""


@pytest.mark.slow
def test_the_stage_turns_bytes_and_paths_into_the_rows_of_a_plain_run(
    run, small_clips, tmp_path, monkeypatch
):
    import pyarrow.parquet as pq

    monkeypatch.chdir(tmp_path)
    Path("clips").mkdir()
    for name, content in small_clips.items():
        Path("clips", name).write_bytes(content)
    Path("a.tar").write_bytes(shard([*small_clips.items()][:2]))
    subprocess.run([sys.executable, "-c", PIPELINE], check=True, timeout=400)
    run("score", tmp_path / "clips", "-m", "noise", "-o", "plain.parquet")
    found, plain = (pq.read_table(name).sort_by("path") for name in ("scores", "plain.parquet"))
    assert found.schema == plain.schema
    for name in ("path", "codec", "duration", "faults", "settings", "file_size"):
        assert found[name].to_pylist() == plain[name].to_pylist()
    assert found["noise"].to_pylist() == pytest.approx(plain["noise"].to_pylist(), abs=1e-4)
    pairs = sorted(json.loads(Path("pairs.json").read_text()), key=lambda row: row["path"])
    assert [(r["path"], r["psnr"] == 100, r["status"], r["table_width"]) for r in pairs] == [
        ("a.tar#0.mp4", False, "ok", 7),
        ("a.tar#1.mp4", True, "ok", 7),
        ("none.mp4", False, "error", 7),
    ]


def test_mistakes_are_named_before_ray_starts(run, pair, monkeypatch):
    assert "--gpu-share needs --ray" in run("score", pair[0], "--gpu-share", 0.5).stderr
    for name in [name for name in sys.modules if name.startswith("torchvqa.ray")]:
        monkeypatch.delitem(sys.modules, name)
    monkeypatch.setitem(sys.modules, "ray", None)
    assert "`ray` extra" in run("score", pair[0], "--ray", "local").stderr
