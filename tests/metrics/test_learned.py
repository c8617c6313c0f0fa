"""The DCT, Laplacian, BLIINDS and aligned metrics: their features, and their shipped heads."""

import numpy as np
import pytest
import torch
from scipy import fft

import torchvqa
from tests.literal import bliinds, thesis
from tests.material import DATA, in_8_bits, needs_data, noisy, scene
from torchvqa import DCT, Aligned, Bliinds, Laplacian, read_video
from torchvqa.ops.transforms.pyramid import outer_bands
from torchvqa.synth import Damage, distort

LITERAL = {"dct": thesis.dct_features, "laplacian": thesis.laplacian_features}


def levels(video):
    return (video[:, 0].double() * 255).round().numpy()


def floats(features):
    return {name: float(value) for name, value in features.items()}


def material(frames, size, kind):
    """With edges sharp enough, and areas smooth enough, to cross every threshold."""
    video = scene(frames, *size)
    video[..., 5:12, 6:14] = 1
    return in_8_bits(noisy(video, 5)) if kind == "noisy" else distort(video, Damage(level=36))


@pytest.mark.parametrize("kind", ["noisy", "compressed"])
@pytest.mark.parametrize("size", [(96, 128), (83, 141), (120, 1803)])
@pytest.mark.parametrize("name", LITERAL)
def test_thesis_features_match_the_equations(name, size, kind):
    video = material(2 if size[1] < 1000 else 1, size, kind)
    rows = [LITERAL[name](frame) for frame in levels(video)]
    expected = {key: np.mean([row[key] ** 4 for row in rows]) ** 0.25 for key in rows[0]}
    assert floats(torchvqa.create(name).features(video)) == pytest.approx(expected, abs=2e-3)


def test_the_statistics_of_every_band_and_pair_match_the_equations():
    video = material(1, (83, 141), "noisy")
    expected = {k: abs(v) for k, v in thesis.band_features(levels(video)[0]).items()}
    metric = Laplacian(all_bands=True)
    assert floats(metric.features(video)) == pytest.approx(expected, rel=1e-3, abs=2e-3)
    assert abs(metric((video * 255).round().byte()) - Laplacian()(video)) < 0.01


@pytest.mark.parametrize("size", [(17, 17), (18, 31), (64, 50)])
def test_the_pyramids_bands_at_any_parity(size):
    frame = noisy(scene(1, *size), 30)[0].double()
    expected = thesis.laplacian_bands(frame[0].numpy())
    actual = outer_bands(frame)
    np.testing.assert_allclose(torch.cat(actual), [expected[k] for k in (0, 3, 4)], atol=1e-12)


@pytest.mark.parametrize(
    ("frames", "size", "kind"), [(13, (43, 67), "noisy"), (3, (96, 128), "compressed")]
)
def test_bliinds_features_match_the_equations(frames, size, kind):
    video = material(frames, size, kind)
    expected = bliinds.features(levels(video))
    assert floats(Bliinds().features(video)) == pytest.approx(expected, abs=2e-3)


@needs_data
def test_foreman():
    frame = read_video(DATA / "lossless" / "foreman.y4m", frames=1)
    dct, laplacian = (
        list(floats(metric.features(frame)).values()) for metric in (DCT(), Laplacian())
    )
    assert dct == pytest.approx([0.1102, 0, 0.0518, 0.0667, 0.0089, 0.2979], abs=1e-4)
    assert laplacian == pytest.approx([0.9896, 0.8189, 0.1303, 0.1801, 0.2040, 0.0435], abs=1e-4)


def test_a_frozen_clip_has_the_documented_bliinds_features():
    features = floats(Bliinds().features(scene(1).repeat(3, 1, 1, 1)))
    expected = {name: 0.03 if name.startswith("shape") else 0 for name in Bliinds.feature_names}
    expected |= {f"log_variance_{band}": np.log(0.01) for band in ("dc", "low", "mid", "high")}
    assert features == pytest.approx(expected)


@pytest.mark.parametrize("name", ["dct", "laplacian", "bliinds", "aligned"])
def test_the_shipped_heads_prefer_light_compression_and_name_their_label(name):
    metric, clean = torchvqa.create(name), scene(8, 288, 352)
    light, heavy = (
        metric(*(distort(clean, Damage(level=level)), clean)[: 1 + metric.needs_reference])
        for level in (18, 46)
    )
    assert light > heavy + 5
    assert metric.settings["head"]["predicts"] == "VMAF (a proxy label, not MOS)"


def test_the_frame_head_follows_ms_ssim():
    clean = scene(8, 288, 352)
    light, heavy = (Bliinds().frame_scores(distort(clean, Damage(level=n))) for n in (18, 46))
    assert light.shape == (6,)
    assert 0.8 < heavy.mean() < light.mean() < 1.05


def test_other_options_give_features_but_no_score(pair):
    metric, video = DCT(sharp_threshold=20), scene(1)
    assert metric.features(video)["sharpness"] > DCT().features(video)["sharpness"]
    for call in (lambda: metric(video), lambda: torchvqa.score(pair[0], [metric])):
        with pytest.raises(ValueError, match=r"sharp_threshold=300\.0, not 20"):
            call()


def test_aligned_takes_the_reference_or_just_its_entropy_ratio():
    clean = torch.stack([scene(2), scene(2, seed=1)])
    video = distort(clean, Damage(level=35))
    ratios, expected = (
        Laplacian().features(clean)["entropy_ratio"],
        Aligned(preset="paper")(video, clean),
    )
    torch.testing.assert_close(Aligned()(video, ratios), expected)
    torch.testing.assert_close(Aligned()(video[1], float(ratios[1])), expected[1])
    fixed = Aligned(source_entropy_ratio=float(ratios[0]))
    assert not fixed.needs_reference
    torch.testing.assert_close(fixed(video[0]), expected[0])
    with pytest.raises(ValueError, match="one for each clip"):
        Aligned()(video, torch.ones(3))


def test_aligned_measures_how_far_the_features_moved_from_the_source():
    clean = scene(2)
    video = distort(clean, Damage(level=35))
    after, before = (floats(Laplacian().features(clip)) for clip in (video, clean))
    expected = after | {f"{name}_change": after[name] - before[name] for name in [*after][:4]}
    expected["source_entropy_ratio"] = before["entropy_ratio"]
    assert floats(Aligned().features(video, clean)) == pytest.approx(expected, abs=1e-6)
    with pytest.raises(ValueError, match="need the reference"):
        Aligned(head=Aligned().head)(video, 0.8)


@pytest.mark.parametrize("source", [scene(1, 40, 40), 0.8], ids=["reference", "ratio"])
def test_every_trainable_parameter_of_aligned_gets_a_gradient(source):
    metric = Aligned(trainable=True)
    metric(noisy(scene(1, 40, 40), 3), source).backward()
    assert all(weight.grad is not None for weight in metric.parameters())


def test_the_papers_presets_are_the_papers_models():
    heads = {
        n: torchvqa.create(n, preset="paper").head
        for n in ("dct", "laplacian", "bliinds", "aligned")
    }
    assert [(head.kind, head.n_features) for head in heads.values()] == [
        ("mlp", 6),
        ("mlp", 6),
        ("svr", 5),
        ("alignment", 7),
    ]
    assert heads["dct"].knee is heads["laplacian"].knee is None


def test_table_5_1():
    features = np.array([0.7, 0.45, 0.1, 0.3, 0.4, 0.0, 0.55])
    w = [0.2068, 0.6474, 0.0108, -0.0237, 0.0974]
    scale = np.polyval([18.903, 17.499, -81.354, 53.608], features[6])
    y = scale * (features[:6] @ [*w, 1 - sum(w)] - 0.1939) - 1
    # Moved onto the logistic's slope, where every coefficient matters.
    features[1] -= (y + 1 - 3.3) / scale / w[1]
    expected = (4.7432 - 1.3946) / (1 + np.exp(-(3.3 - 3.3246) / 0.1373)) + 1.3946
    named = dict(zip(Aligned.feature_names, torch.from_numpy(features), strict=True))
    assert float(Aligned(preset="thesis").predict(named)) == pytest.approx(expected, abs=1e-3)


def test_each_frames_bliinds_features_are_those_of_its_own_last_pair():
    video, metric = material(5, (60, 80), "noisy"), Bliinds()
    found = metric.frame_features(metric.frames(video))
    for row in range(3):
        pair = {k: v[-1:] for k, v in metric.frames(video[row : row + 3]).items()}
        pair["dc_variation"] = metric.features(video[row : row + 3])["dc_variation"][None]
        assert floats({k: v[row] for k, v in found.items()}) == pytest.approx(
            {k: float(pair[k][0]) for k in found}, abs=1e-5
        )


def test_the_dcts_default_thresholds_are_1_and_300_levels():
    """One sample above a flat field has an AC energy in proportion to its height."""
    spike = np.zeros((16, 16))
    spike[8, 8] = 1
    windows = np.lib.stride_tricks.sliding_window_view(spike, (4, 4))
    sizes = np.abs(fft.dctn(windows, axes=(2, 3), norm="ortho")).reshape(-1, 16)[:, 1:].sum(1)
    for name, level, quiet in (("smoothness", 1, 1), ("sharpness", 300, 0)):
        under, over = (
            torch.tensor(spike * level / sizes.max() * gain / 255).float()
            for gain in (0.999, 1.001)
        )
        assert (
            DCT().features(under[None, None])[name]
            == quiet
            != DCT().features(over[None, None])[name]
        )


def test_a_second_derivative_goes_through_the_pyramid():
    video = noisy(scene(1, 24, 30), 5).requires_grad_()
    (slope,) = torch.autograd.grad(Laplacian()(video), video, create_graph=True)
    (curvature,) = torch.autograd.grad(slope.square().sum(), video)
    assert curvature.isfinite().all()
    assert curvature.any()
