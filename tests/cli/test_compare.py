import json

import pytest
from PIL import Image
from torch.nn.functional import avg_pool2d

from tests.material import scene
from torchvqa import write_video
from torchvqa.evaluation import bd_rate


@pytest.fixture
def encodes(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    write_video("source.mkv", clean := scene(10, 96, 128), codec="lossless")
    for folder, codec, levels in (
        ("h264", "h264", (18, 25, 32, 39)),
        ("<i>old", "mpeg2", (2, 5, 11, 25)),
    ):
        (tmp_path / folder).mkdir()
        for level in levels:
            write_video(tmp_path / folder / f"{level}.mkv", clean, codec=codec, level=level)
    return tmp_path


def test_from_encodes_to_bd_rates_and_curves(encodes, run):
    for folder, output in (("h264", "new.jsonl"), ("<i>old", "old.jsonl"), ("<i>old", "old.csv")):
        assert (
            run("score", folder, "-r", "source.mkv", "-m", "vmaf,psnr", "-o", output).exit_code == 0
        )
    old, new = (
        [json.loads(line) for line in (encodes / f"{n}.jsonl").read_text().splitlines()]
        for n in ("old", "new")
    )
    expected = []
    for name in ("vmaf", "psnr"):
        curves = [
            ([r["bitrate"] for r in rows], [r["scores"][name] for r in rows]) for rows in (old, new)
        ]
        expected.append(f"{bd_rate(*curves[0], *curves[1]):+.2f}%")
    result = run("compare", "new.jsonl", "old.csv", "--anchor", "old")
    assert (result.exit_code, result.stdout.splitlines()[1].split()) == (
        0,
        ["new", "source.mkv", *expected],
    )

    run("score", "<i>old", "h264", "-r", "source.mkv", "-m", "vmaf", "-o", "all.jsonl")
    assert expected[0] in run("compare", "all.jsonl", "--report", "page.html").stdout
    page = (encodes / "page.html").read_text()
    assert (page.count("<circle"), page.count("<polyline"), "<i>" in page) == (8, 2, False)
    assert f"BD-rate {expected[0]}" in page


def test_what_cannot_be_compared_is_named(encodes, run):
    for name, levels in (("good", (18, 25)), ("bad", (32, 39))):
        run(
            "score",
            *(f"h264/{n}.mkv" for n in levels),
            "-r",
            "source.mkv",
            "-m",
            "psnr",
            "-o",
            f"{name}.csv",
        )
    for words, code, cause in (
        (["good.csv", "bad.csv"], 1, "the curves do not overlap"),
        (["good.csv"], 2, "only one encoder"),
        (["good.csv", "bad.csv", "-m", "vmaf"], 2, "no result has a score for vmaf"),
        (["good.csv", "bad.csv", "--anchor", "x"], 2, "must be one of good, bad"),
    ):
        result = run("compare", *words)
        assert (result.exit_code, cause in result.stderr) == (code, True)


def test_a_ladder_shows_its_hull_and_a_broken_rung_is_named(encodes, run):
    clean = scene(10, 96, 128)
    for level in (10, 44):
        write_video(f"h264/small{level}.mkv", avg_pool2d(clean, 2), level=level)
    write_video("<i>old/cut.mkv", clean[:5], codec="mpeg2", level=8)
    run("score", "<i>old", "h264", "-r", "source.mkv", "-m", "psnr", "-o", "all.csv")
    result = run("compare", "all.csv", "--report", "page.html")
    encoder, *_, hull = result.stdout.splitlines()[-1].split("  ")
    assert (encoder, "18.mkv" in hull, "small10" in hull) == ("h264", True, False)
    assert "cut.mkv has faults: incomplete" in result.stderr
    assert 'fill="Canvas"' in (encodes / "page.html").read_text()


@pytest.mark.parametrize("options", [(), ("--fps", "25")])
def test_the_rate_of_a_still_is_the_size_of_its_file(encodes, run, options):
    image = Image.fromarray((scene(1, rgb=True)[0] * 255).byte().permute(1, 2, 0).numpy())
    image.save("source.png")
    files = [encodes / kind / f"{q}.{kind}" for kind in ("jpg", "avif") for q in (40, 55, 70, 85)]
    for file in files:
        file.parent.mkdir(exist_ok=True)
        image.save(file, quality=int(file.stem))
    run("score", *files, "-r", "source.png", "-m", "psnr", "-o", "all.jsonl", *options)
    rows = [json.loads(line) for line in (encodes / "all.jsonl").read_text().splitlines()]
    assert [(row["faults"], row["bitrate"] is None) for row in rows] == [([], not options)] * 8
    sizes, scores = [f.stat().st_size for f in files], [row["scores"]["psnr"] for row in rows]
    expected = bd_rate(sizes[:4], scores[:4], sizes[4:], scores[4:])
    assert f"{expected:+.2f}%" in run("compare", "all.jsonl").stdout
