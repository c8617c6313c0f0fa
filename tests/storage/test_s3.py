import io
import subprocess
import sys
import time
from pathlib import Path

import pytest

from tests.stores import shard
from torchvqa import read_video
from torchvqa.scoring.result_files import read_results
from torchvqa.storage import mirror
from torchvqa.storage.names import place
from torchvqa.storage.outputs import growing


@pytest.fixture
def shards(bucket, small_clips):
    for number in range(2):
        bucket[f"shards/{number:03}.tar"] = shard([*small_clips.items()][3 * number :][:3])
    return f"{bucket.url}/shards/{{000..001}}.tar"


def test_from_shards_on_a_server_to_parquet_on_it(run, bucket, shards, plain):
    import pandas as pd

    words = "score", shards, "-m", "noise", "-o", f"{bucket.url}/out/scores.parquet"
    assert run(*words).exit_code == 0
    found = pd.read_parquet(io.BytesIO(bucket["out/scores.parquet"]))
    assert [*zip(found["key"] + ".mp4", found["noise"], strict=True)] == [*plain.items()]
    assert found["shard"][5] == f"{bucket.url}/shards/001.tar"
    assert [key for key in bucket if key.startswith("out")] == ["out/scores.parquet"]
    assert "already exists" in run(*words).stderr
    assert "6 videos were already scored" in run(*words, "--resume").stderr
    result = run("report", words[-1], "-o", f"{bucket.url}/page.html", "--detailed", 1)
    assert (result.stderr, b"data:image/jpeg" in bucket["page.html"]) == ("", True)
    assert not [*Path().iterdir()]


@pytest.mark.parametrize("name", ["s.parquet", "s.csv"])
@pytest.mark.slow
def test_a_killed_run_has_its_rows_in_the_store(run, bucket, shards, plain, name):
    Path("stuck.py").write_text(
        "import time, torchvqa.cli, torchvqa.scoring.scorer as many\n"
        "def run(plan, path, *rest, real=many.run, **options):\n"
        "    time.sleep(200 * path.endswith('4.mp4'))\n"
        "    return real(plan, path, *rest, **options)\n"
        "many.run = run\n"
        "torchvqa.cli.main()\n"
    )
    output = f"{bucket.url}/{name}"
    words = "score", shards, "-m", "noise", "-o", output, "--resume"
    with subprocess.Popen([sys.executable, "stuck.py", *words]) as first:
        try:
            while name not in bucket or len(read_results(place(output))) < 4:
                assert first.poll() is None
                time.sleep(0.3)
            assert "another run is writing to it" in run(*words).stderr
        finally:
            first.kill()
    assert "4 videos were already scored" in run(*words).stderr
    assert [row["scores"]["noise"] for row in read_results(place(output))] == [*plain.values()]
    assert [key for key in bucket if key.startswith("s.")] == [name]


def test_pages_rebuild_the_file_and_a_later_run_takes_over(bucket, monkeypatch, tmp_path):
    monkeypatch.setattr(mirror, "_PAGE", 10)
    monkeypatch.setattr(mirror, "_SECONDS", 1000)
    output = place(f"{bucket.url}/s.txt")
    first, second = growing([output]), growing([output])
    with first.locked(resumes=False):
        first.local(output).write_bytes(text := b"head")
        first.start()
        for more in (b"abc", b"x" * 25, b"y" * 8):
            first.local(output).write_bytes(text := text + more)
            first._mirror._send_pages()
        monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path / "another machine"))
        with second.locked(resumes=True):
            assert second.local(output).read_bytes() == text
            second.local(output).write_bytes(b"new")
            second.start()
            first.local(output).write_bytes(text + b"late")
            with pytest.raises(ValueError, match="another run has begun") as caught:
                first.finish()
            second.finish()
    assert (bucket["s.txt"], [*bucket]) == (b"new", ["s.txt"])
    assert Path(str(caught.value).rpartition(" are in ")[2], "s.txt").read_bytes() == text + b"late"


def test_folders_patterns_references_and_tables(bucket, rows, run, small_clips, plain):
    for name in ("a/0.mp4", "a/1.mp4", "a/b/2.mp4", "a/.hidden/3.mp4", "ab/4.mp4"):
        bucket[name] = small_clips[name[-5:]]
    bucket["a/empty/"] = b""
    bucket["a/list.csv"] = b"video,mos\n0,1\nb/2.mp4,2\n1.mp4,4\n"
    scores, url = [*plain.values()], bucket.url
    for words, expected in (
        ([f"{url}/a"], scores[:3]),
        ([f"{url}/a/?.mp4"], scores[:2]),
        ([f"{url}/a*/**/[24].mp4"], [scores[2], scores[4]]),
        (["--table", f"{url}/a/list.csv"], [scores[0], scores[2], scores[1]]),
    ):
        assert [row["scores"]["noise"] for row in rows(*words)] == expected
    Path("2.mkv").write_bytes(small_clips["2.mp4"])
    (row,) = rows("2.mkv", "-r", f"{url}/a/", metric="psnr")
    assert (row["reference"], row["scores"]) == (f"{url}/a/b/2.mp4", {"psnr": 100})
    assert rows(f"{url}/none/*.mp4")[0]["error"].endswith("no such file")
    words = "score", f"{url}/a", "-m", "noise", "-o", "s.jsonl", "--resume"
    run(*words)
    bucket["a/1.mp4"] = small_clips["5.mp4"]
    assert "2 of 3 videos were already scored\nnote: 1 changed" in run(*words).stderr
    said = run("score", "2.mkv", "-m", "noise", "-o", "s3://no-such-bucket/s.csv").stderr
    assert "no such bucket" in said


def test_evaluate_measures_a_table_in_a_store(bucket, run, small_clips, plain):
    for name, content in small_clips.items():
        bucket[f"set/{name}"] = content
    bucket["set/mos.csv"] = "".join(f"{k},{v}\n" for k, v in {"video": "mos", **plain}.items())
    result = run("evaluate", f"{bucket.url}/set/mos.csv", "-m", "noise", "--resamples", 0)
    assert result.stdout.splitlines()[-1].split()[:3] == ["noise", "6", "1.0000"]


def test_numbered_images_and_a_signed_url(bucket, small_clips):
    from PIL import Image

    Path("frames").mkdir()
    for number in range(3):
        Image.effect_noise((16, 8), 9).save(name := f"frames/f{number}.png")
        bucket[name] = Path(name).read_bytes()
    for name in ("frames", "frames/f%d.png"):
        assert read_video(f"{bucket.url}/{name}").equal(read_video("frames"))
    bucket["a b+c.mp4"] = small_clips["0.mp4"]
    signed = bucket.client.generate_presigned_url(
        "get_object", {"Bucket": bucket.name, "Key": "a b+c.mp4"}
    )
    assert read_video(signed).equal(read_video(small_clips["0.mp4"]))
