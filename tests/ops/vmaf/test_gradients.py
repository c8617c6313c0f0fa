"""Between its steps of rounding, VMAF's gradient is the true one."""

import pytest
import torch

import torchvqa
from tests.material import noisy, rand, scene
from torchvqa.ops.vmaf import adm, fixed_point, vif


@pytest.mark.parametrize("name", ["vif", "adm", "vmaf"])
def test_gradcheck_without_the_rounding(name, monkeypatch):
    for module in (adm, fixed_point, vif):
        monkeypatch.setattr(module, "in_steps", lambda values, steps: values)
    metric, clean = (
        torchvqa.create(name),
        (scene(3, 40, 52) * 0.5 + rand(3, 1, 40, 52) / 2).double(),
    )
    video, directions = noisy(clean, 12), rand(3, 2, *clean.shape, seed=1).double() - 0.5

    def along(steps):
        return metric(*(torch.stack([video, clean]) + torch.tensordot(steps, directions, 1)))

    steps = torch.zeros(3, dtype=torch.float64, requires_grad=True)
    assert torch.autograd.gradcheck(along, steps, eps=1e-7, atol=1e-5, rtol=1e-3)


@pytest.mark.parametrize("limit", [100.0, 1.0])
@pytest.mark.parametrize("scale", range(4))
def test_the_written_gradient_of_vif_is_autograds(scale, limit):
    clean = scene(2, 40, 52)[:, 0].double()
    videos = torch.cat([noisy(clean, 7), clean * 1.2, clean / 40]).requires_grad_()
    kept = vif.information_sums(videos, clean, scale=scale, limit=limit)[:, 0]
    written = vif.information_gradient(videos, clean, scale=scale, limit=limit)
    torch.testing.assert_close(written, torch.autograd.grad(kept.sum(), videos)[0])
