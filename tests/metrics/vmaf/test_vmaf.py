"""VMAF against the libvmaf inside PyAV, stage by stage, and as a loss."""

import numpy as np
import pytest
import torch
from torch.testing import assert_close

import torchvqa
from benchmarks.vmaf import DAMAGES, MODELS, libvmaf_of_files, logged
from tests.material import DATA, in_8_bits, needs_data, noisy, rand, scene
from tests.scoring.test_devices import Watch
from torchvqa import ADM, VIF, VMAF
from torchvqa.metrics.vmaf.classic import FEATURES


@pytest.mark.parametrize("dtype", [torch.float32, torch.float64])
@pytest.mark.parametrize("size", [(180, 242), (67, 91), (33, 48)])
@pytest.mark.parametrize("damage", ["crf 42", "noise", "sharpening"])
def test_every_feature_of_every_frame_is_libvmafs(size, damage, dtype):
    """Float32 runs the kernels, and float64 the definitions."""
    clean = in_8_bits(scene(4, 180, 242))
    video, clean = (
        clip[..., : size[0], : size[1]].to(dtype)
        for clip in (in_8_bits(DAMAGES[damage](clean)), clean)
    )
    for model, limit, suffix in (("0.6.1", 100, ""), ("neg", 1, "_egl_1")):
        log = {name: row.to(dtype) for name, row in logged(video, clean, model).items()}
        ours = VMAF(model=model).frames(video, clean) | ADM(gain_limit=limit).frames(video, clean)
        for name in (*FEATURES, *(f"adm_scale{scale}" for scale in range(4))):
            theirs = log[f"integer_{name}{suffix * (name != 'motion2')}"]
            assert_close(
                ours[name], theirs, rtol=1e-4, atol=2e-3, msg=lambda text, n=name: f"{n}: {text}"
            )
        assert_close(ours["vmaf"], log["vmaf"], rtol=0, atol=0.2)
        own = VIF(gain_limit=limit).frames(video, clean)
        assert all(own[name].equal(ours[name]) for name in FEATURES[2:])
        scales = torch.stack([own[name] for name in FEATURES[2:]])
        assert ((scales.amin(0) <= own["vif"]) & (own["vif"] <= scales.amax(0))).all()


def test_at_the_widths_where_libvmaf_misreads_an_edge_adm_is_its_score_of_the_transposed_clip():
    clean = in_8_bits(scene(1, 120, 400))[..., :264]
    video = in_8_bits(noisy(clean, 6))
    expected = logged(video.mT, clean.mT, "0.6.1")["integer_adm2"][0]
    assert_close(ADM()(video, clean), expected, rtol=0, atol=3e-4)


@pytest.mark.parametrize("model", MODELS)
def test_each_shipped_model_is_libvmafs(model):
    clean = in_8_bits(scene(3))
    for damage in DAMAGES.values():
        video = in_8_bits(damage(clean))
        assert_close(
            VMAF(model=model)(video, clean),
            logged(video, clean, model)["vmaf"].mean(),
            rtol=0,
            atol=0.05,
        )
    assert VMAF(model=model).settings == {"name": "vmaf", "model": model}


@needs_data
def test_the_10_bit_pair_agrees():
    files = [DATA / "raw" / f"src01_hrc0{number}_576x324.yuv420p10le.yuv" for number in (1, 0)]
    expected = libvmaf_of_files(files, (576, 324), "yuv420p10le")
    result = torchvqa.score(files[0], "vmaf", reference=files[1], chunk_frames=2)
    np.testing.assert_allclose(result.per_frame["vmaf"]["vmaf"], expected, atol=0.05)


def test_one_reference_serves_a_batch():
    clean = scene(3, 50, 70)
    batch = torch.stack([noisy(clean, sigma) for sigma in (2, 6, 15)])
    for metric in (VMAF(), VIF(), ADM()):
        expected = torch.stack([metric(video, clean) for video in batch])
        assert_close(metric(batch, clean[None]), expected)
        assert_close(
            metric(batch.double(), clean.double()[None]).float(), expected, rtol=2e-3, atol=0
        )
        assert {len(each) for each in metric.maps(batch, clean[None]).values()} == {3}


@pytest.mark.parametrize("model", ["0.6.1", "neg"])
@pytest.mark.parametrize(("kind", "score"), [("identical", 100), ("blurred", 0), ("flat", None)])
def test_a_clipped_score_and_a_flat_video_still_have_a_gradient(model, kind, score):
    metric, clean = VMAF(model=model), rand(3, 1, 64, 64)[[0, 1, 2] if score else [0, 0, 0]]
    video = clean.clone() if kind != "flat" else clean * 0 + 0.5
    for _ in range(9 * (kind == "blurred")):
        video = DAMAGES["blur"](video)
    rows = metric.frames(video.requires_grad_(), clean)["vmaf"]
    (gradient,) = torch.autograd.grad(rows[1], video)
    assert score in (None, rows[1])
    assert gradient.isfinite().all()
    assert gradient[1].any()


def test_descent_leaves_a_flat_video():
    metric, clean = VMAF(model="neg"), scene(1, 64, 64)
    video = torch.full_like(clean, 0.5).requires_grad_()
    before = metric(video, clean)
    optimiser = torch.optim.Adam([video], lr=0.01)
    for _ in range(30):
        optimiser.zero_grad()
        metric.loss(video, clean).backward()
        optimiser.step()
    assert metric(video, clean) > before + 5


def test_sharpening_games_the_default_model_and_not_neg():
    clean = scene(1)
    sharpened = torch.lerp(clean, DAMAGES["sharpening"](clean), 0.3)
    assert VMAF()(sharpened, clean) > VMAF()(clean, clean) + 1
    assert VMAF(model="neg")(sharpened, clean) < VMAF(model="neg")(clean, clean) - 1


def test_the_maps_show_where_the_damage_is():
    clean = scene(1, 96, 128)
    video = torch.cat([DAMAGES["blur"](clean)[..., :64], clean[..., 64:]], -1)
    maps = VMAF().maps(video, clean)
    assert (
        maps["information_kept"][..., :50].mean()
        < 0.8
        < 0.999
        < maps["information_kept"][..., 80:].mean()
    )
    assert maps["detail_lost"][..., :25].mean() > 0 == maps["detail_lost"][..., 40:].abs().max()


def test_a_loss_measures_adm_once():
    clean = scene(2, 64, 64)
    with Watch() as watch:
        VMAF(model="neg").loss(noisy(clean, 5).requires_grad_(), clean)
    assert not [call for call in watch.calls if "adm_sums" in call[0].name()]
