"""Started by torchrun, by a training job, or by a script that workers cannot import."""

import json
import os
import socket
import subprocess
import sys
import threading
from pathlib import Path
from types import SimpleNamespace

import pytest

from torchvqa.scoring.workers import distributed, launcher
from torchvqa.tables.jobs import Job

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
@pytest.mark.slow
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


@pytest.mark.slow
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
@pytest.mark.slow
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


def test_slurms_variables_describe_the_ranks(monkeypatch):
    step = {"PROCID": 5, "STEP_NUM_TASKS": 8, "LOCALID": 1, "JOB_ID": 77, "CPUS_PER_TASK": 1}
    step["STEP_NODELIST"] = "rack[2-3]-n[007-009,012],other"
    monkeypatch.setattr(os, "environ", {f"SLURM_{key}": str(value) for key, value in step.items()})
    assert launcher.own_rank() is None  # Each task may have videos of its own.
    assert (launcher.own_rank(True), launcher.own_threads()) == ((5, 8, 1), 1)
    assert (os.environ["MASTER_ADDR"], os.environ["MASTER_PORT"]) == ("rack2-n007", "21232")


@pytest.mark.parametrize(("chosen", "threads"), [({}, 8), ({"OMP_NUM_THREADS": "1"}, None)])
def test_ranks_share_the_cores_unless_the_user_chose_a_number(monkeypatch, chosen, threads):
    monkeypatch.setattr(os, "environ", {"OMP_NUM_THREADS": "1", "LOCAL_WORLD_SIZE": "4"})
    monkeypatch.setattr(os, "sched_getaffinity", lambda _: range(32), raising=False)
    monkeypatch.setattr(launcher, "_torchrun", lambda: SimpleNamespace(environ=lambda: chosen))
    assert launcher.own_threads() == threads


def test_a_record_larger_than_the_store_takes_arrives_whole(ranks, monkeypatch):
    monkeypatch.setenv("WORLD_SIZE", "1")
    record = {"path": "é" * 2_000_000}
    led = distributed.lead(
        launcher.Rank(0, 1, 0), [Job("a")], {}, lambda jobs: (record for _ in jobs), print
    )
    assert list(led) == [record]


@pytest.mark.parametrize("lacking", [0, 1])
@pytest.mark.slow
def test_the_leader_chooses_the_default_metrics(pair, ranks, tmp_path, lacking):
    words = [sys.executable, "-m", "torchvqa", "score", *pair, *pair, "--frames", "2"]
    processes = [
        subprocess.Popen(
            [*words, "--distributed", "--format", "jsonl"],
            env=os.environ
            | {"RANK": f"{rank}"}
            | ({"TORCHVQA_BACKBONE": "none"} if rank == lacking else {}),
            stdout=subprocess.PIPE,
            stderr=subprocess.PIPE,
            text=True,
        )
        for rank in (0, 1)
    ]
    (rows, _), (_, notes) = (process.communicate(timeout=300) for process in processes)
    assert [process.returncode for process in processes] == [0, 0]
    assert ["opinion" in json.loads(row)["scores"] for row in rows.splitlines()] == [
        bool(lacking)
    ] * 4
    assert ("leaves its videos to the others" in notes) == bool(lacking)
