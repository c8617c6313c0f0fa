import torch

from tests.material import rand
from torchvqa.ops.denoising.patch_search import match_patches


def test_the_search_follows_motion_beyond_its_own_window():
    canvas = rand(60, 80)
    video = torch.stack([canvas[2 * t : 2 * t + 40, 20 - t : 60 - t] for t in range(9)])
    options = {"first": 4, "stop": 5, "patch": 8, "stride": 6, "bias": 0, "limit": 1e-4}
    codes = match_patches([video[None]], **options)[0, 0, 3, 3]
    t, y, x = codes // 1024 - 4, codes // 32 % 32 - 16, codes % 32 - 16
    assert (codes >= 0).all()
    assert len(set(t.tolist())) == 8
    assert y.equal(-2 * t)
    assert x.equal(t)
