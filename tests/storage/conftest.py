import json

import pytest

import torchvqa


@pytest.fixture(scope="session")
def plain(small_clips, tmp_path_factory):
    """By name, what each of the small clips scores as a local file."""
    folder = tmp_path_factory.mktemp("plain")
    for name, content in small_clips.items():
        (folder / name).write_bytes(content)
    found = {name: torchvqa.score(folder / name, "noise").scores["noise"] for name in small_clips}
    assert len(set(found.values())) == len(found)
    return found


@pytest.fixture
def rows(run, tmp_path, monkeypatch):
    """Scores by `noise` in the test's folder, and gives the JSON lines."""
    monkeypatch.chdir(tmp_path)

    def scored(*words, metric="noise"):
        result = run("score", *words, "-m", metric, "--format", "jsonl")
        assert result.exit_code in (0, 1), result.stderr
        return [json.loads(line) for line in result.stdout.splitlines()]

    return scored
