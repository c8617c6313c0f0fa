import csv
import json
import re
from pathlib import Path

import pytest
from torch.nn.functional import avg_pool2d

from tests.material import ROOT, scene
from torchvqa import write_video
from torchvqa.faults import FAULTS
from torchvqa.ops import to_luma


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder, clean = tmp_path_factory.mktemp("gate"), scene(24, 96, 128, rgb=True)
    blank = clean.clone()
    blank[10:14] = 0
    clips = {"good": clean, "half": clean[:12], "grey": to_luma(clean), "blank": blank}
    clips |= {"dropped": clean[[*range(9), *range(10, 24)]], "small": avg_pool2d(clean, 2)}
    clips["tiny"] = avg_pool2d(clean, 3)[..., :42]
    write_video(folder / "source.mkv", clean, codec="lossless")
    for name, clip in clips.items():
        write_video(folder / f"{name}.mp4", clip, level=18)
    return folder


@pytest.fixture
def gate(folder, run, monkeypatch):
    monkeypatch.chdir(folder)
    return lambda words: run("score", "-r", "source.mkv", *words.split())


@pytest.mark.parametrize(
    ("words", "code", "said"),
    [
        ("good.mp4 --fail-under psnr=30 --fail-on any", 0, ""),
        ("half.mp4", 0, "the reference is longer"),
        ("half.mp4 --fail-under psnr=30", 3, "--allow incomplete lets it pass"),
        ("half.mp4 --fail-over bitrate=1e9", 3, "failed: half.mp4: incomplete"),
        ("half.mp4 --fail-under psnr=30 --allow incomplete", 0, ""),
        ("half.mp4 --fail-under psnr=30 --frames 12", 0, ""),
        ("half.mp4 --fail-under coverage=0.6 --allow incomplete", 3, "coverage is 0.5"),
        ("half.mp4 --fail-on dropped", 0, ""),
        ("grey.mp4 --fail-under psnr=30", 3, "failed: grey.mp4: color"),
        ("grey.mp4 --fail-on any --allow color", 0, "colours are lost"),
        ("grey.mp4 -m psnr --fail-under psnr_cb=35 --allow color", 3, "psnr_cb is"),
        ("dropped.mp4 --fail-under psnr=30", 0, "dropped 1 frame"),
        ("dropped.mp4 --fail-on frozen,dropped", 3, "failed: dropped.mp4: dropped"),
        ("dropped.mp4 --fail-over dropped_frames=0", 3, "dropped_frames is 1"),
        ("good.mp4 --fail-over bitrate=1000", 3, "bitrate is"),
        ("good.mp4 --fail-over mse=0", 3, "psnr.mse is"),
        ("good.mp4 -m vmaf,vmaf_neg --fail-under vmaf_neg.adm2=1", 3, "vmaf_neg.adm2 is"),
        ("good.mp4 -m vmaf,vmaf_neg --fail-under adm2=1", 2, "vmaf.adm2 or vmaf_neg.adm2"),
        ("blank.mp4 --fail-on blank", 3, "failed: blank.mp4: blank"),
        ("good.mp4 --fail-on blank", 0, ""),
        ("good.mp4 --fail-on colour", 2, "there is no fault 'colour'; choose from banding, bars"),
        ("good.mp4 --fail-on color --allow color", 2, "both"),
        ("good.mp4 --fail-on dropped --pair order", 2, "needs --pair auto"),
        ("good.mp4 --fail-over dropped_frames=0 --pair time", 2, "only with --pair auto"),
        ("good.mp4 -m glitch --fail-on color", 2, "needs a reference"),
        ("good.mp4 --fail-under faults=1", 2, "there is no faults to limit"),
    ],
)
def test_exit_codes(gate, words, code, said):
    result = gate(words)
    assert (result.exit_code, said in result.stderr) == (code, True), result.stderr


def test_faults_reach_every_output_and_a_resumed_gate(gate, tmp_path):
    words = "good.mp4 half.mp4 grey.mp4"
    table = [line.split()[-2:] for line in gate(words).stdout.splitlines()[1:]]
    assert table == [["1.0000", "-"], ["0.5000", "incomplete"], ["1.0000", "color"]]
    lines = map(json.loads, gate(f"{words} --format jsonl").stdout.splitlines())
    expected = [([], 1), (["incomplete"], 0.5), (["color"], 1)]
    assert [(line["faults"], line["coverage"]) for line in lines] == expected
    gate(f"{words} -o {tmp_path}/a.csv --report {tmp_path}/a.html")
    rows = csv.DictReader((tmp_path / "a.csv").read_text().splitlines())
    assert [(row["faults"].split(), float(row["coverage"])) for row in rows] == expected
    page = (tmp_path / "a.html").read_text()
    assert all(text in page for text in ('["incomplete"]', FAULTS["color"].meaning, "50% was"))
    result = gate(f"{words} -o {tmp_path}/a.csv --resume --fail-over dropped_frames=0")
    assert "3 of 3 videos were already scored" in result.stderr
    assert (result.exit_code, result.stderr.count("failed:")) == (3, 2)


def test_a_routine_note_is_said_once_and_kept_in_every_row(gate):
    result = gate("small.mp4 half.mp4 tiny.mp4 -m vmaf --format jsonl")
    lines = [line for line in result.stderr.splitlines() if not line.startswith("note: compiling")]
    assert [line.split(" the ")[0][:30] for line in lines] == [
        "warning: half.mp4:",
        "note: 2 videos, as in small.mp",
        "note: 3 videos: vmaf's model i",
    ]
    rows = map(json.loads, result.stdout.splitlines())
    assert [any("was scaled" in text for text in row["warnings"]) for row in rows] == [1, 0, 1]
    result = gate("good.mp4 grey.mp4 --crop 96:64:0:0 --reference-crop 96:64:0:0 --scale 48x32")
    assert (result.stderr.count("note: 2 videos"), result.stderr.count("warning:")) == (3, 1)


def test_the_manual_defines_every_word():
    page = Path(ROOT, "docs/faults.md").read_text()
    assert sorted(set(re.findall(r"^\| `(\w+)` \|", page, re.M))) == sorted(FAULTS)
