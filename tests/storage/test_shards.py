import io
import json
import os
import random
import subprocess
import sys
import tarfile
from pathlib import Path

import pytest

import torchvqa
from tests.stores import shard
from torchvqa import VideoError
from torchvqa.scoring import scorer
from torchvqa.scoring.result_files import read_results
from torchvqa.storage import shards
from torchvqa.tables.patterns import expand


@pytest.fixture
def two_shards(small_clips, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("shards").mkdir()
    for number, names in enumerate(([*small_clips][:3], [*small_clips][3:])):
        samples = [(f"{n[0]}.json", b"{}", n, small_clips[n]) for n in names]
        members = [pair for each in samples for pair in (each[:2], each[2:])]
        Path(f"shards/{number:03}.tar").write_bytes(shard(members))


@pytest.fixture
def scored(monkeypatch):
    """The names that have gone to the metrics."""
    names, real = [], scorer.run
    monkeypatch.setattr(
        scorer,
        "run",
        lambda plan, *job, **how: names.append(str(job[0])) or real(plan, *job, **how),
    )
    return names


@pytest.mark.parametrize(
    "words",
    [
        ["shards/{000..001}.tar"],
        ["shards"],
        ["shards/*.tar", "-j", "2"],
        ["shards", "--batch", "4"],
    ],
)
def test_each_video_has_the_score_of_its_file(rows, two_shards, plain, words):
    found = rows(*words)
    assert sorted((r["shard"], r["key"], r["path"]) for r in found) == [
        (f"shards/00{n // 3}.tar", str(n), f"shards/00{n // 3}.tar#{n}.mp4") for n in range(6)
    ]
    assert {f"{r['key']}.mp4": r["scores"]["noise"] for r in found} == pytest.approx(
        plain, abs=1e-4
    )
    assert sorted(map(str, Path().rglob("*"))) == ["shards", "shards/000.tar", "shards/001.tar"]


def test_a_row_says_where_its_video_lies(rows, two_shards, small_clips):
    found = rows("shards/001.tar")
    assert [row["shard_videos"] for row in found] == [None, None, 3]
    with Path("shards/001.tar").open("rb") as file:
        file.seek(found[1]["shard_offset"])
        tar = tarfile.TarFile(fileobj=file)
        assert tar.extractfile(tar.next()).read() == small_clips["4.mp4"]
    assert found[1]["file_size"] == len(small_clips["4.mp4"])


@pytest.mark.parametrize("mode", ["w:gz", "w:xz", "w:bz2", "large", "joined"])
def test_other_forms_of_shard(rows, small_clips, plain, mode, monkeypatch):
    if mode == "large":
        monkeypatch.setattr(shards, "HELD_BYTES", 100)
    parts = [[each] for each in small_clips.items()] if mode == "joined" else [small_clips]
    Path("a.tgz").write_bytes(b"".join(shard(p, mode if ":" in mode else "w") for p in parts))
    assert [row["scores"]["noise"] for row in rows("a.tgz")] == [*plain.values()]
    assert torchvqa.score("a.tgz#4.mp4", "noise").scores["noise"] == plain["4.mp4"]


def test_a_members_name_is_only_text(rows, run, small_clips, plain):
    Path("x.mp4").write_bytes(small_clips["5.mp4"])
    names = ["../x.mp4", "a/../x.mp4", str(Path("x.mp4").absolute()), '=1+1,"\n.mp4', "f%04d.mp4"]
    names += ["http://127.0.0.1:9/a.mp4", "b.tar#c.mp4", "\udcff.mp4", "x.mp4", "x.mp4"]
    Path("a.tar").write_bytes(shard([(name, small_clips["0.mp4"]) for name in names]))
    found = rows("a.tar")
    assert [row["path"] for row in found] == [f"a.tar#{n}" for n in (*names[:-1], "./x.mp4")]
    assert {row["scores"]["noise"] for row in found} == {plain["0.mp4"]}
    assert torchvqa.score("a.tar#a/../x.mp4", "noise").scores["noise"] == plain["0.mp4"]
    for _ in range(2):
        run("score", "a.tar", "-m", "noise", "-o", "s.jsonl", "--resume")
    assert len(read_results(Path("s.jsonl"))) == len(names)


def test_links_and_playlists_lead_nowhere(rows, small_clips):
    Path("x.mp4").write_bytes(small_clips["5.mp4"])
    with tarfile.open("a.tar", "w") as tar:
        link = tarfile.TarInfo("link.mp4")
        link.type, link.linkname = tarfile.SYMTYPE, "x.mp4"
        tar.addfile(link)
        text = b"ffconcat version 1.0\nfile x.mp4\n"
        (header := tarfile.TarInfo("list.mp4")).size = len(text)
        tar.addfile(header, io.BytesIO(text))
    link, playlist = (row["error"] for row in rows("a.tar"))
    assert "is a link" in link
    assert "playlist, which is followed only as a local file" in playlist


def test_a_picture_is_scored_only_if_its_sample_has_no_video(rows, small_clips):
    from PIL import Image

    Image.effect_noise((64, 64), 20).save(file := io.BytesIO(), "PNG")
    picture, clip = file.getvalue(), small_clips["0.mp4"]
    members = {"d.1/a.png": picture, "d.1/a.low.mp4": clip, "d.1/a.z.png": picture}
    Path("a.tar").write_bytes(shard(members | {"._b.mp4": b"x", "b.png": picture}))
    assert [(r["key"], r["codec"]) for r in rows("a.tar", metric="picture")] == [
        ("d.1/a", "h264"),
        ("b", "png"),
    ]


def test_wherever_a_shard_is_cut_it_gives_its_whole_videos_and_one_error(small_clips, tmp_path):
    whole, path = shard(small_clips), tmp_path / "a.tar"
    with tarfile.open(fileobj=io.BytesIO(whole)) as tar:
        ends = {each.name: each.offset_data + each.size for each in tar}
        edges = [at for each in tar for at in (each.offset, each.offset_data, ends[each.name])]
    last = -(-max(ends.values()) // 512) * 512
    for size in {*edges, last, *random.Random(0).sample(range(last), 30)}:
        path.write_bytes(whole[:size])
        *videos, broken = shards.Shard(str(path)).videos()
        assert {v.entry: v.read_bytes() for v in videos} == {
            name: small_clips[name] for name, end in ends.items() if end <= size
        }
        with pytest.raises(VideoError, match="cut off" if size >= 512 else "not a tar"):
            broken.open()


def test_a_bad_shard_costs_one_row(rows, small_clips):
    whole = shard(small_clips)
    second = 512 + -(-len(small_clips["0.mp4"]) // 512) * 512
    Path("damaged.tar").write_bytes(whole[:second] + b"junk" + whole[second + 4 :])
    Path("cut.tar.gz").write_bytes((packed := shard(small_clips, "w:gz"))[: len(packed) // 2])
    Path("text.tar").write_bytes(shard({"a.txt": b"a"}))
    found = rows("damaged.tar", "cut.tar.gz", "text.tar", "none.tar")
    errors = {row["shard"]: row["error"] for row in found if row["status"] == "error"}
    assert errors.pop("cut.tar.gz").startswith("cut.tar.gz: the shard is cut off in or after ")
    assert errors == {
        "damaged.tar": "damaged.tar: the shard is damaged in or after 0.mp4",
        "text.tar": "text.tar: the shard holds no video",
        "none.tar": "none.tar: no such file",
    }
    assert len(found) > 6
    with pytest.raises(VideoError, match="holds many videos"):
        torchvqa.score("text.tar", "noise")
    Path("good.tar").write_bytes(whole)
    with pytest.raises(VideoError, match="no such video"):
        torchvqa.score("good.tar#9.mp4", "noise")


@pytest.mark.parametrize("output", ["s.jsonl", "s.csv", "s.parquet"])
def test_resuming_reads_only_what_is_left(
    run, two_shards, small_clips, scored, output, monkeypatch
):
    pytest.importorskip("pyarrow" if output == "s.parquet" else "json")
    clips = [*small_clips.items()]
    Path("shards/002.tar").write_bytes(shard([clips[0], ("bad.mp4", b"x"), clips[1]]))
    Path("shards/003.tar").write_bytes(shard(clips[:3])[: len(clips[0][1]) + 2000])
    words = "score", "shards", "-m", "noise", "-o", output, "--resume", "--per-frame"
    assert run(*words).exit_code == 1
    Path("shards/003.tar").write_bytes(shard(clips[:3]))
    scored.clear()
    walked, real = [], shards.Shard.videos
    monkeypatch.setattr(shards.Shard, "videos", lambda s, **k: walked.append(s) or real(s, **k))
    assert "8 videos were already scored" in run(*words).stderr
    assert walked == ["shards/003.tar"]
    assert scored == ["shards/002.tar#bad.mp4", *(f"shards/003.tar#{n}.mp4" for n in range(3))]
    paths = [row["path"] for row in read_results(Path(output))]
    assert len(paths) == len(set(paths)) == 12
    if output != "s.jsonl":
        lines = Path("s.frames.csv").read_text().splitlines()
        assert len(lines) == len(set(lines))
        assert len({line.split(",")[0] for line in lines[1:]}) == 11


def test_any_rows_that_were_lost_are_scored_again(run, two_shards, scored):
    words = "score", "shards", "-m", "noise", "-o", "s.jsonl", "--resume"
    run(*words)
    lines, chance = Path("s.jsonl").read_text().splitlines(keepends=True), random.Random(0)
    for _ in range(8):
        kept = chance.sample(lines, chance.randrange(7))
        Path("s.jsonl").write_text("".join(kept))
        scored.clear()
        run(*words)
        assert len(scored) == 6 - len(kept)
        assert sorted(Path("s.jsonl").read_text().splitlines(keepends=True)) == sorted(lines)


def test_shards_of_references_pair_by_name(rows, run, two_shards, small_clips):
    Path("sources.tar").write_bytes(shard({f"x/{n[0]}.mkv": c for n, c in small_clips.items()}))
    found = rows("shards", "-r", "sources.tar", metric="psnr")
    assert [(r["reference"], r["scores"]["psnr"]) for r in found] == [
        (f"sources.tar#x/{n}.mkv", 100) for n in range(6)
    ]
    found = rows("shards/000.tar", "-r", "sources.tar#x/1.mkv", "--pair", "order", metric="psnr")
    assert [row["scores"]["psnr"] == 100 for row in found] == [False, True, False]


def test_the_report_finds_its_frames_in_the_shard(run, two_shards):
    run("score", "shards/000.tar", "-m", "noise", "-o", "s.csv")
    result = run("report", "s.csv", "--detailed", 1)
    assert (result.stderr, "data:image/jpeg" in Path("report.html").read_text()) == ("", True)


@pytest.mark.slow
def test_torchrun_ranks_share_shards_and_urls(web, two_shards, small_clips, plain):
    Path("a.mp4").write_bytes(small_clips["0.mp4"])
    launcher = [sys.executable, "-m", "torch.distributed.run", "--nproc-per-node=2"]
    launcher += ["--rdzv-backend=c10d", "--rdzv-endpoint=127.0.0.1:0", "--local-addr=127.0.0.1"]
    words = ["shards/000.tar", f"{web.url}/shards/001.tar?sig=S", f"{web.url}/a.mp4?sig=S"]
    words = ["-m", "torchvqa", "score", *words, "-m", "noise", "-o", "s.jsonl"]
    subprocess.run(
        [*launcher, *words], check=True, timeout=200, env=os.environ | {"OMP_NUM_THREADS": "1"}
    )
    found = [
        json.loads(line)["scores"]["noise"] for line in Path("s.jsonl").read_text().splitlines()
    ]
    assert sorted(found) == pytest.approx(sorted([*plain.values(), plain["0.mp4"]]), abs=1e-4)
    assert all(target.endswith("?sig=S") for target in web.asked)


@pytest.mark.parametrize("pattern", ["{08..11}", "{3..1}x{a,b}", "a{9..10}{,z}", "{a}", "{0..2"])
def test_braces_expand_as_in_bash(pattern, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    assert [*expand([pattern])] == subprocess.check_output(
        ["bash", "-c", f"echo {pattern}"], text=True
    ).split()


def test_a_folder_of_videos_keeps_its_archive_out(two_shards):
    Path("shards/a.mp4").touch()
    assert [*expand(["shards"])] == ["shards/a.mp4"]
    with pytest.raises(ValueError, match="more than 1,000,000 names"):
        [*expand(["{0..9999}{0..9999}"])]
