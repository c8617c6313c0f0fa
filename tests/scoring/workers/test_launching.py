"""Started by torchrun, by a training job, or by a script that workers cannot import."""

import json
import os
import socket
import subprocess
import sys
import threading
from pathlib import Path

import pytest

from torchvqa.scoring.workers import distributed, launcher

ONE_THREAD = os.environ | {"OMP_NUM_THREADS": "1"}


@pytest.fixture
def ranks(monkeypatch):
    """The variables of rank 0 of two, with a free port on this machine."""
    with socket.create_server(("127.0.0.1", 0)) as server:
        port = server.getsockname()[1]
    variables = {"RANK": 0, "WORLD_SIZE": 2, "MASTER_ADDR": "127.0.0.1", "MASTER_PORT": port}
    for name, value in variables.items():
        monkeypatch.setenv(name, str(value))
    return variables


@pytest.mark.parametrize("rank", ["0", "1"])
def test_inherited_variables_join_nothing(run, pair, ranks, monkeypatch, rank):
    monkeypatch.setenv("RANK", rank)
    monkeypatch.setenv("TORCHELASTIC_RUN_ID", "a-training-job")
    result = run("score", pair[0], "-r", pair[1], "--format", "jsonl")
    assert (json.loads(result.stdout)["status"], "--distributed" in result.stderr) == ("ok", True)
    assert run("score", pair[0], "-r", pair[1], "--no-distributed").stderr == ""


@pytest.mark.skipif(sys.platform == "win32", reason="needs sh")
def test_torchruns_own_child_is_a_rank_and_that_childs_commands_are_not(tmp_path):
    (tmp_path / "job.py").write_text(
        "import subprocess, sys\n"
        "from torchvqa.scoring.workers.launcher import own_rank\n"
        "print(len(sys.argv), own_rank() is not None, file=open('seen', 'a'), flush=True)\n"
        "if len(sys.argv) == 1 and own_rank().number == 0:\n"
        "    subprocess.run(f'{sys.executable} job.py child; true', shell=True)\n"
    )
    words = [sys.executable, "-m", "torch.distributed.run", "--nproc-per-node=2", "--no-python"]
    words += ["--rdzv-backend=c10d", "--rdzv-endpoint=127.0.0.1:0", "--local-addr=127.0.0.1"]
    words += ["sh", "-c", f"{sys.executable} job.py; true"]
    subprocess.run(words, cwd=tmp_path, check=True, timeout=200, env=ONE_THREAD)
    assert sorted((tmp_path / "seen").read_text().splitlines()) == ["1 True", "1 True", "2 False"]


@pytest.mark.parametrize(
    ("arguments", "expected"),
    [
        (["/env/bin/torchrun", "--standalone", "-m", "torchvqa"], True),
        (["-u", "-W", "ignore", "-m", "torch.distributed.run", "a.py"], True),
        (["-u", "train.py", "--launcher", "torchrun"], False),
        ([], False),
    ],
)
def test_which_command_lines_are_torchrun(arguments, expected):
    assert launcher._names_launcher(arguments) == expected


def test_a_rank_says_what_it_waits_for_and_goes_on_when_that_comes(pair, ranks, monkeypatch, run):
    command = [sys.executable, "-m", "torchvqa", "score", pair[0], "-m", "noise", "--distributed"]
    with subprocess.Popen(
        command, stdout=subprocess.PIPE, stderr=subprocess.PIPE, text=True
    ) as leader:
        watchdog = threading.Timer(120, leader.kill)
        watchdog.start()
        note = next(line for line in leader.stderr if line.startswith("note:"))
        assert f"0 of 2 is waiting for the others at 127.0.0.1:{ranks['MASTER_PORT']}" in note
        monkeypatch.setenv("RANK", "1")
        assert run(*command[3:]).exit_code == 0
        assert (str(pair[0]) in leader.communicate()[0], leader.returncode) == (True, 0)
        watchdog.cancel()


def test_a_run_that_cannot_be_joined_is_an_error_in_words(run, pair, ranks, monkeypatch):
    monkeypatch.setattr(distributed, "_TIMEOUT", distributed.timedelta(seconds=1))
    result = run("score", pair[0], "-m", "noise", "--distributed")
    assert (result.exit_code, "the ranks cannot meet at 127.0.0.1" in result.stderr) == (1, True)
    monkeypatch.delenv("MASTER_PORT")
    result = run("score", pair[0], "--distributed")
    assert (result.exit_code, "needs MASTER_PORT" in result.stderr) == (2, True)


@pytest.mark.parametrize("first_line", ["pass", "open('once', 'x')"])
def test_a_script_with_no_main_guard_is_told_so(tmp_path, pair, first_line):
    Path(tmp_path, "script.py").write_text(
        f"{first_line}\n"
        "import torch, torchvqa\n"
        "torch.set_num_threads(2)  # A worker with several threads is spawned, not forked.\n"
        f"print(list(torchvqa.score_files([{str(pair[0])!r}] * 3, jobs=1)))\n"
    )
    done = subprocess.run(
        [sys.executable, "script.py"], cwd=tmp_path, capture_output=True, text=True, timeout=120
    )
    assert (done.returncode, done.stdout) == (1, "")
    assert 'under `if __name__ == "__main__":`' in done.stderr.splitlines()[-1]
    assert ("has no __main__ guard" in done.stderr) == (first_line == "pass")
