"""What every registered metric promises to a training loop."""

from itertools import cycle

import pytest
import torch
from torch import nn
from torch.testing import assert_close
from torchvision import tv_tensors

import torchvqa
from tests.material import inputs, rand, scene
from torchvqa.heads import LinearSVR
from torchvqa.kernels import operators
from torchvqa.metrics.bliinds import Bliinds
from torchvqa.synth import Damage, distort

# The features whose gradient is the true one. In a metric that is not listed, the score's is.
SMOOTH = {
    "dct": ("peakiness", "blockiness"),
    "laplacian": ("energy_ratio", "kurtosis_ratio", "mssim"),
    "aligned": ("energy_ratio", "kurtosis_ratio", "mssim"),
    "bliinds": ("shape_low", "shape_mid", "shape_high", "dc_variation"),
    "vbliinds": ("niqe", "dc_mean_change", "high_to_low"),
    "pvi": ("additive",),
    "picture": ("brightness", "contrast", "si", "ti_mean"),
}
COUNTS = {
    "glitch",
    "cambi",
}  # Their scores move in steps, so they have only a stand-in for a gradient.


def same(actual, expected):
    assert_close(actual, expected, rtol=1e-6, atol=1e-4)


def test_the_loss_points_the_right_way_and_has_a_gradient(metric):
    videos = inputs(metric)
    scores = metric(*videos)
    losses = torch.stack([metric.loss(*(video[i] for video in videos)) for i in range(2)])
    assert (scores[0] > scores[1]) == ((losses[0] < losses[1]) == metric.higher_is_better)
    videos[0].requires_grad_()
    loss = metric.loss(*videos)
    same(loss.detach(), losses.mean())
    loss.backward()
    assert videos[0].grad.isfinite().all()
    assert videos[0].grad.any()


@pytest.mark.parametrize(
    "kind", ["black", "grey", "frozen", "identical", "inverted", "overshooting"]
)
def test_value_and_gradient_are_finite_on_degenerate_clips(metric, kind):
    videos = inputs(metric, clips=1, frames=3)
    videos[0] = {
        "black": videos[0] * 0,
        "grey": videos[0] * 0 + 0.5,
        "frozen": videos[0][:, :1].repeat(1, 3, 1, 1, 1),
        "identical": videos[-1].clone(),
        "inverted": 1 - videos[0],
        "overshooting": (videos[0] * 3 - 0.6).clamp(-0.1, 1.3),
    }[kind].requires_grad_()
    loss = metric.loss(*videos)
    loss.backward()
    assert loss.isfinite()
    assert videos[0].grad.isfinite().all()


@pytest.mark.filterwarnings("ignore:There is a performance drop")
def test_vmap_gives_what_a_batch_does(metric):
    metric = torchvqa.PVI(denoiser="fast") if metric.name == "pvi" else metric  # VBM3D is slow so.
    videos = inputs(metric, frames=3)
    assert_close(torch.vmap(metric)(*videos), metric(*videos), rtol=2e-3, atol=1e-2)


def test_the_second_derivative_is_finite_where_nothing_changes(metric):
    video, *reference = inputs(metric, clips=1, frames=3)
    video[:, 1] = video[:, 0]
    loss = metric.loss(video.requires_grad_(), *reference)
    (slope,) = torch.autograd.grad(loss, video, create_graph=True)
    (bend,) = torch.autograd.grad((slope * video).sum(), video)
    assert bend.isfinite().all()


def test_sixteen_bits_score_as_their_floats_do(metric):
    videos = inputs(metric, clips=1, frames=3)
    words = [(each * 65535).round().to(torch.uint16) for each in videos]
    assert_close(metric(*words), metric(*videos), rtol=1e-3, atol=1e-3)


def test_ten_bits_in_sixteen_need_their_range():
    words = torch.tensor([1023, 0], dtype=torch.uint16).view(2, 1, 1, 1, 1)
    assert float(torchvqa.PSNR(data_range=(0, 1023))(*words)) == pytest.approx(0, abs=1e-4)


def test_a_black_clip_against_itself_is_finite(metric):
    black = torch.zeros_like(inputs(metric, clips=1, frames=3)[0]).requires_grad_()
    loss = metric.loss(*[black, black.detach()][: 1 + metric.needs_reference])
    assert loss.isfinite()
    assert torch.autograd.grad(loss, black)[0].isfinite().all()


def test_a_nan_is_never_a_good_loss(metric):
    for which in range(1 + metric.needs_reference):
        videos = inputs(metric, clips=1, frames=3)
        videos[which][0, 1, 0, 9, 9] = torch.nan
        assert metric.loss(videos[0].requires_grad_(), *videos[1:]).isnan()


def test_gradcheck_on_the_smooth_paths(metric, monkeypatch):
    """Along three random directions, since each pixel on its own would take hours."""
    if metric.name in COUNTS:
        pytest.skip("it has no smooth path")
    if metric.name in ("adm", "vif", "vmaf", "vmaf_neg", "vmaf_v1"):
        pytest.skip("it rounds as libvmaf does; tests/ops/vmaf checks the gradient without that")
    video, *reference = (video.double() for video in inputs(metric, clips=1, frames=3))
    video = video + rand(*video.shape) / 255  # Off the 8-bit grid, where values tie.
    directions = rand(3, *video.shape, seed=1).double() - 0.5

    def along(steps):
        features = metric.features(video + torch.tensordot(steps, directions, 1), *reference)
        if metric.name not in SMOOTH:
            return metric.predict(features)
        return torch.stack([features[name] for name in SMOOTH[metric.name]])

    steps = torch.zeros(3, dtype=torch.float64, requires_grad=True)
    # Rounding decides between VBM3D's equally good matches, and no gradient follows that choice.
    # So every call gets the matches of the first.
    matches, search = [], operators.match_patches
    monkeypatch.setattr(
        operators, "match_patches", lambda *a, **k: matches.append(search(*a, **k)) or matches[-1]
    )
    along(steps)
    replayed = cycle(matches)
    monkeypatch.setattr(operators, "match_patches", lambda *a, **k: next(replayed))
    assert torch.autograd.gradcheck(along, steps, eps=1e-8, atol=1e-5, rtol=1e-3, fast_mode=True)


@pytest.mark.parametrize("name", ["dct", "laplacian", "bliinds"])
def test_counts_thresholds_and_searches_have_a_gradient(name):
    video = distort(scene(3, 128, 128), Damage(level=30)).requires_grad_()
    for feature, value in torchvqa.create(name).features(video).items():
        moves = torch.autograd.grad(value, video, retain_graph=True)[0].any()
        assert moves or (feature, value) == ("global_motion", 0), feature  # The least speed.


def test_the_gradient_of_motion_is_that_of_moving_the_picture():
    rows, columns = torch.meshgrid(torch.arange(80.0), torch.arange(80.0), indexing="ij")
    speed = torch.tensor(2.0, requires_grad=True)
    frames = [torch.sin((columns - speed * t) / 4) + torch.sin(rows / 5) for t in range(3)]
    motion = Bliinds().features(0.5 + torch.stack(frames)[:, None] / 5)["global_motion"]
    assert motion == 2
    assert 0.75 < torch.autograd.grad(motion, speed)[0] <= 1  # Flat blocks are damped.


def test_descent_improves_the_exact_score(metric):
    side = max(metric.min_size, 64)
    clean = scene(3, side, side, seed=1)
    video = distort(clean, Damage(noise=6) if metric.name == "noise" else Damage(level=38))
    if metric.name == "glitch":  # A frame with a little too little contrast to show anything.
        video[1] = 0.5 + (clean[1] - clean[1].mean()) / clean[1].std() * 1.8 / 255
    if metric.name == "picture":  # And one with a little too little light.
        lamps = (rand(side, side) > 0.95) / 3
        video[1] = lamps - lamps.mean() + (16 + 24.8 * 219 / 255) / 255
    reference = [clean][: metric.needs_reference]
    before = metric(video, *reference)
    optimiser = torch.optim.Adam([video.requires_grad_()], lr=5e-4)
    for _ in range(4):
        optimiser.zero_grad()
        metric.loss(video, *reference).backward()
        optimiser.step()
    gain = metric(video.detach(), *reference) - before
    assert (gain if metric.higher_is_better else -gain) > 1e-3 * before.abs()


def test_a_training_crop_fits_or_the_error_names_an_option_that_does(metric):
    crops = [rand(2, 3, 3, 64, 64, seed=seed) for seed in range(1 + metric.needs_reference)]
    if metric.min_size > 64:
        with pytest.raises(ValueError, match=r"pass \w+=\d") as error:
            metric.loss(*crops)
        option, value = str(error.value).partition("pass ")[2].split()[0].split("=")
        metric = torchvqa.create(metric.name, **{option: int(value)})
    assert metric.loss(*crops).isfinite()


def test_mixed_precision_changes_nothing_but_the_rounding_of_the_input(metric):
    video, *reference = inputs(metric, clips=1, frames=3)
    constants = [buffer.clone() for buffer in (*metric.buffers(), *metric.parameters())]
    expected = {
        dtype: metric(video.to(dtype).float(), *reference) for dtype in (torch.half, torch.bfloat16)
    }
    nn.Sequential(metric).to(torch.bfloat16)
    assert_close([*metric.buffers(), *metric.parameters()], constants, rtol=0, atol=0)
    for dtype, score in expected.items():
        narrow = video.to(dtype).requires_grad_()
        with torch.autocast("cpu", torch.bfloat16):
            actual = metric(narrow, *reference)
        same(actual, score)
        assert torch.autograd.grad(actual, narrow)[0].isfinite().all()


def test_a_parent_cannot_train_its_judge(metric):
    video, *reference = inputs(metric, clips=1, frames=3)
    parent = nn.ModuleDict({"model": nn.Conv3d(3, 3, 1), "judge": metric}).eval()
    score, state = metric(video, *reference), [w.clone() for w in metric.parameters()]
    parent.train().requires_grad_(True)
    optimiser = torch.optim.AdamW(parent.parameters(), lr=0.1, weight_decay=0.5)
    metric.loss(video + parent["model"](video) / 100, *reference).backward()
    optimiser.step()
    assert parent["model"].weight.grad.any()
    assert_close(list(metric.parameters()), state, rtol=0, atol=0)
    assert_close(metric(video, *reference), score, rtol=0, atol=0)


def test_a_trainable_head_learns_with_the_features_in_the_graph(metric):
    count = len(metric.feature_names)
    head = LinearSVR(count).fit(rand(40, count), rand(40, seed=1))
    joint = torchvqa.create(metric.name, head=head, trainable=True)
    video, *reference = inputs(metric, clips=1, frames=3)
    joint(video.requires_grad_(), *reference).sum().backward()
    assert video.grad.any()
    assert all(weight.grad.any() for weight in head.parameters())


def test_a_torchvision_video_is_a_video(metric):
    videos = [(video[0] * 255).byte() for video in inputs(metric, clips=1, frames=3, rgb=True)]
    with tv_tensors.set_return_type("TVTensor"):
        score = metric(*map(tv_tensors.Video, videos))
    assert type(score) is torch.Tensor
    same(score, metric(*videos))


@pytest.mark.kernels
@pytest.mark.parametrize(
    ("name", "backend"),
    [
        # The graphs of the other three are parts of vmaf's.
        *((n, "aot_eager") for n in torchvqa.list_metrics() if n not in ("adm", "vif", "vmaf_neg")),
        # Inductor takes long. These cover fused operators, fused gradients and plain tensor code.
        *((name, "inductor") for name in ("psnr", "ssim", "tpr", "glitch")),
    ],
)
def test_it_compiles_to_one_graph_with_its_gradient(name, backend):
    # VBM3D does not compile, and more scales of MS-SSIM only repeat the same graph.
    options = {"pvi": {"denoiser": "fast"}, "ms_ssim": {"scales": 2}}
    metric = torchvqa.create(name, **options.get(name, {}))
    video, *reference = inputs(metric, clips=1, frames=3)
    torch.compiler.reset()
    compiled = torch.compile(metric, fullgraph=True, backend=backend, dynamic=False)
    scores = [module(video.requires_grad_(), *reference) for module in (compiled, metric)]
    assert_close(*scores, rtol=2e-3, atol=1e-4)
    gradients = [torch.autograd.grad(score, video)[0] for score in scores]
    assert (gradients[0] - gradients[1]).norm() < 0.01 * gradients[1].norm()
