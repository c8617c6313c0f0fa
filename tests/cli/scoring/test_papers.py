"""From two trees of frames to a paper's table."""

import csv
import json
from pathlib import Path

import numpy as np
import pytest
import torch
from PIL import Image
from skimage.color import rgb2ycbcr
from skimage.metrics import peak_signal_noise_ratio, structural_similarity

from tests.material import noisy, scene
from torchvqa import NIQE, PSNR, SSIM
from torchvqa.scoring.result_files import read_results

CLIPS = ("a/0001", "b/0001", "b/1_&_50%")
SR = ("score", "out", "-r", "truth", "--protocol", "sr", "--border", 4, "--mean")


def as_in_papers(video, reference, border=4):
    """By scikit-image, from ``(T, H, W, 3)`` bytes."""
    lumas = (rgb2ycbcr(v)[:, border:-border, border:-border, 0] for v in (video, reference))
    window = {"gaussian_weights": True, "use_sample_covariance": False, "data_range": 255}
    scores = [
        (peak_signal_noise_ratio(x, y, data_range=255), structural_similarity(x, y, **window))
        for x, y in zip(*lumas, strict=True)
    ]
    return np.mean(scores, 0)


def frames_of(seed, length):
    clean = scene(length, 48, 64, seed=seed, rgb=True)
    video = torch.stack([noisy(frame, 2 + 9 * t, seed=t) for t, frame in enumerate(clean)])
    return [
        (v.clamp(0, 1) * 255).round().byte().permute(0, 2, 3, 1).numpy() for v in (video, clean)
    ]


@pytest.fixture
def wanted(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for seed, clip in enumerate(CLIPS):
        for tree, frames in zip(("out", "truth"), frames_of(seed, 2 + seed), strict=True):
            Path(tree, clip).mkdir(parents=True)
            for number, frame in enumerate(frames):
                Image.fromarray(frame).save(Path(tree, clip, f"{number:08}.png"))
    rows = [as_in_papers(*frames_of(seed, 2 + seed)) for seed in range(len(CLIPS))]
    return np.array([*rows, np.mean(rows, 0)])


def test_tensors_score_as_in_papers():
    arrays = frames_of(0, 3)
    clips = [torch.from_numpy(each).permute(0, 3, 1, 2) for each in arrays]
    found = [float(kind(protocol="sr", border=4)(*clips)) for kind in (PSNR, SSIM)]
    assert found == pytest.approx(as_in_papers(*arrays), abs=1e-4)
    in_rgb = np.mean([peak_signal_noise_ratio(*pair) for pair in zip(*arrays, strict=True)])
    assert float(PSNR(protocol="sr", channels="all")(*clips)) == pytest.approx(in_rgb, abs=1e-4)
    luma = torch.from_numpy(rgb2ycbcr(arrays[0])[:, None, 4:-4, 4:-4, 0].round() / 255)
    score = NIQE(block=16, protocol="sr", border=4)(clips[0].double() / 255)
    assert float(score) == pytest.approx(float(NIQE(block=16)(luma)), abs=0.01)


def test_two_trees_give_a_row_for_each_clip_and_their_mean(run, wanted):
    records = [*map(json.loads, run(*SR, "--format", "jsonl").stdout.splitlines())]
    assert [each["reference"] for each in records] == [*(f"truth/{c}" for c in CLIPS), None]
    assert [each["status"] for each in records] == ["ok", "ok", "ok", "mean"]
    found = np.array([[each["scores"]["psnr"], each["scores"]["ssim"]] for each in records])
    assert found == pytest.approx(wanted, abs=1e-4)
    assert run(*SR).stdout.splitlines()[-1].split()[:4] == ["mean", "-", "-", f"{wanted[3, 0]:.3f}"]


def test_the_table_is_typeset_with_names_as_text(run, wanted):
    run(*SR, "-o", "table.tex")
    lines = Path("table.tex").read_text().splitlines()
    assert lines[2] == r"video & psnr & ssim \\"
    assert lines[6].startswith(r"b/1\_\&\_50\% & ")
    assert lines[7:9] == [r"\midrule", rf"mean & {wanted[3, 0]:.3f} & {wanted[3, 1]:.4f} \\"]
    assert r"| b/1\_\&\_50% |" in run(*SR, "--format", "markdown").stdout


@pytest.mark.parametrize("name", ["all.csv", "all.jsonl"])
def test_a_resumed_run_has_one_mean_of_all_its_rows(run, wanted, name):
    run("score", "out/b", *SR[2:], "-o", name)
    for _ in range(2):
        assert run(*SR, "-o", name, "--resume").exit_code == 0
    assert len(read_results(Path(name))) == 3
    lines = Path(name).read_text().splitlines()
    rows = [*csv.DictReader(lines)] if "csv" in name else [json.loads(x)["scores"] for x in lines]
    assert [float(row["psnr"]) for row in rows] == pytest.approx(wanted[[1, 2, 0, 3], 0], abs=1e-3)


def test_a_mean_that_lacks_a_clip_says_so(run, wanted):
    Path("truth/b/1_&_50%").rename("truth/b/other")
    result = run(*SR)
    assert result.exit_code == 1
    assert "the mean leaves out 1" in result.stderr


@pytest.mark.parametrize(
    ("words", "cause"),
    [
        (("--border", 4), "--border needs --protocol"),
        (("--protocol", "sr", "-m", "vmaf"), "is for psnr, ssim and niqe"),
        (("--protocol", "sr", "--border", 20), "at least 51×51"),
        (("--mean", "--format", "libvmaf"), "no place for the row"),
    ],
)
def test_misuse_is_named(run, wanted, words, cause):
    assert cause in run("score", "out/a", "-r", "truth", *words).stderr
