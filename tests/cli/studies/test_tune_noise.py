"""Tuning the noise metric, on scores that the literal equations gave under known options."""

import json
from dataclasses import replace

import numpy as np
import pytest
from scipy.stats import spearmanr

from tests.literal import noise as literal
from tests.material import levels, store_luma
from torchvqa.evaluation import read_scores, study_noise

TRUE = {"alpha": 1.0, "percentile": 60.0, "band": (3, 10, 5)}
FLAT = {"estimator": "flat"}


@pytest.fixture(scope="module")
def study(tmp_path_factory):
    folder, rng = tmp_path_factory.mktemp("noise"), np.random.default_rng(0)
    clips, lines = [], ["video,source,mos"]
    for row in range(15):
        clean = levels(3, 96, 128, seed=row % 5)
        clip = (clean + rng.normal(0, 1 + row / 3, clean.shape)).clip(0, 255).astype(np.uint8)
        store_luma(folder / f"{row}.mkv", clip)
        clips.append(clip / 255)
        band = literal.pass_band(3, (10, 5, 5))
        mos = literal.mos(clips[-1], alpha=1.0, percentile=60, band=band)
        lines.append(f"{row}.mkv,{row % 5},{mos}")
    (folder / "scores.csv").write_text("\n".join(lines))
    return folder / "scores.csv", clips, study_noise(read_scores(folder / "scores.csv"), FLAT)


def test_the_options_that_made_the_scores_are_found(study):
    assert study[2].tune() == TRUE


def test_each_frequencys_correlation(study):
    _, clips, found = study
    d = [np.percentile(literal.modulated(c, 1, literal.flat_spectrum(c, 1)), 80, 0) for c in clips]
    d = np.fft.fftshift(d, (2, 3))
    measured = np.fft.fftshift(literal.pass_band(1, (15, 15, 15)), (1, 2))
    np.testing.assert_allclose(found.by_frequency[:, measured], d[:, measured] / 3072, rtol=5e-3)
    correlations = found.correlation_map()
    assert (np.isfinite(correlations) == measured).all()
    for place in ((0, 16, 21), (1, 13, 18), (2, 13, 18)):
        expected = abs(spearmanr(d[:, *place], found.scores).statistic)
        assert correlations[place] == pytest.approx(expected)


def test_the_learning_curve_falls_towards_the_scores_own_noise(study):
    rng = np.random.default_rng(0)
    x = rng.normal(size=(200, 50))
    scores = 10 * x[:, 7] + rng.normal(0, 2, 200)
    made = replace(study[2], distortions=x, scores=scores, sources=np.arange(200))
    curve = made.learning_curve((0.005, 0.02, 0.7), partitions=150)
    assert np.isnan(curve[0.005])
    assert curve[0.02] > 20
    assert curve[0.7] == pytest.approx(np.var(scores - 10 * x[:, 7]), rel=0.06)


def test_the_command_saves_a_head_that_gives_the_scores(run, study, tmp_path):
    table, head, plot = study[0], tmp_path / "h.safetensors", tmp_path / "p.png"
    result = run("tune-noise", table, "--set", "noise.estimator=flat", "-o", head, "--plot", plot)
    assert "alpha=1.0, percentile=60.0, band=(3, 10, 5)" in result.stdout
    assert plot.read_bytes().startswith(b"\x89PNG")
    scored = run("score", table.parent / "4.mkv", "--head", head, "--format", "jsonl")
    score = json.loads(scored.stdout)["scores"]["noise"]
    assert score == pytest.approx(study[2].scores[4], abs=0.01)
    assert "cannot be set" in run("tune-noise", table, "--set", "noise.alpha=1").stderr


def test_one_partition_is_enough_and_equal_scores_are_refused(study):
    assert study[2].learning_curve([0.99], partitions=1)[0.99] == pytest.approx(0, abs=1e-3)
    table = read_scores(study[0])
    with pytest.raises(ValueError, match="every score is the same"):
        study_noise(replace(table, scores=0 * table.scores), FLAT)
