import pytest
import torch
from torch.testing import assert_close
from torchvision.models.optical_flow import raft_small

from tests.material import noisy, rand, scene
from torchvqa import Consistency
from torchvqa.ops.motion.warping import pixel_flow, visible_shares, warped


def panned(picture, step, frames=3):
    """What is seen moves left by ``step`` pixels a frame."""
    return torch.stack([picture[..., step * t : step * t + 128] for t in range(frames)])


def ground(seed=0):
    """With grain, since a clean sky shows no motion along its gradient."""
    return noisy(scene(1, 96, 192, seed=seed, rgb=True)[0], 2, seed=9)


def steady_flow(step, *leading):
    return torch.tensor([step, 0.0]).view(2, 1, 1).expand(*leading, 2, 96, 128)


@pytest.mark.parametrize("step", [0, 1, 7])
def test_our_flow_finds_a_pan(step):
    before, now = panned(ground(), step, 2).mean(1)[:, None]
    flow = pixel_flow(now, before)
    is_kept = visible_shares(flow, pixel_flow(before, now), now[None] * 0)[:, 0] > 0
    assert is_kept.float().mean() > 0.8
    assert (flow - steady_flow(step, 1)).norm(dim=1)[is_kept].quantile(0.9) < 0.25


def test_both_ways_of_warping_agree():
    frames, flow = rand(2, 3, 9, 11), rand(2, 2, 9, 11, seed=1) * 8 - 4
    assert_close(warped(frames.clone().requires_grad_(), flow), warped(frames, flow))


def test_an_error_that_moves_with_the_scene_is_no_flicker():
    clean, metric = panned(ground(), 5), Consistency()
    carried, fresh = panned(noisy(ground(), 8), 5), noisy(clean, 8)
    flow, variance = steady_flow(5, 2), (8 / 255) ** 2
    assert metric(carried, clean, flow=flow) < 1e-9
    assert float(metric(fresh, clean, flow=flow)) == pytest.approx(2 * variance, rel=0.03)
    assert metric(carried, clean) < 0.05 * metric(fresh, clean)


def test_a_change_of_light_in_the_reference_is_no_flicker():
    clean = panned(ground(), 0) * 0.8 + torch.tensor([0, 0.02, 0]).view(3, 1, 1, 1)
    features = Consistency().features(clean, clean)
    assert features["consistency"] == 0
    assert float(features["warping_error"]) == pytest.approx(0.02**2, rel=0.3)


def test_what_comes_into_view_is_masked():
    clean = panned(ground(), 8, 2)
    video = clean.clone()
    video[1, ..., -7:] = 1
    metric = Consistency(flow=lambda a, b: torch.cat([steady_flow(8, 1), steady_flow(-8, 1)]))
    features = metric.features(video, clean)
    assert float(features["consistency"]) < 1e-9
    assert float(features["occluded"]) == pytest.approx(8 / 128)


def test_a_flow_that_is_not_undone_is_an_occlusion():
    flow, change = steady_flow(2, 1), torch.zeros(1, 3, 96, 128)
    assert visible_shares(flow, -flow, change)[..., :-2].all()
    assert not visible_shares(flow, flow, change).any()


def test_a_cut_is_mostly_masked():
    clean = torch.stack([ground(0), 1 - ground(3)])
    assert Consistency().features(clean, clean)["occluded"] > 0.8


def test_raft_is_taken_as_it_is_and_stays_out_of_checkpoints():
    raft, seen = raft_small(), []
    raft.register_forward_pre_hook(lambda module, frames: seen.append(frames[0]))
    metric, clean = Consistency(flow=raft), panned(ground(), 1, 2)[..., :50, :61]
    video = noisy(clean, 3).requires_grad_()
    metric.loss(video, clean).backward()
    assert video.grad.isfinite().all()
    assert_close(seen[0][0, :, :50, :61], 2 * clean[1] - 1)
    assert raft.training
    assert not metric.state_dict()
    assert metric.settings["flow"].startswith("sha256:")


def test_a_wrong_flow_is_named():
    clean = panned(ground(), 1)
    with pytest.raises(TypeError, match="flow=flow"):
        Consistency(flow=steady_flow(1, 2))
    with pytest.raises(ValueError, match=r"must be \(2, 2, 96, 128\)"):
        Consistency().loss(clean, clean, flow=steady_flow(1, 3))
    with pytest.raises(ValueError, match="flow function must give"):
        Consistency(flow=lambda a, b: a)(clean, clean)
