import numpy as np
import pytest
import torch
from scipy import fft

from tests.material import DATA, needs_data, noisy, rand, scene
from torchvqa import PSNR, read_video
from torchvqa.kernels import operators
from torchvqa.kernels.operators import match_patches
from torchvqa.ops import vbm3d
from torchvqa.ops.denoising import vbm3d as module


def literal_group(video, home, size, bias, limit):
    """The predictive search for one patch at ``(t, y, x)``."""

    def patch(t, y, x):
        return video[t, y : y + size, x : x + size]

    def two_best(t, centres, reach):
        span = range(-reach, reach + 1)
        near = {(t, y + i, x + j) for _, y, x in centres for i in span for j in span}
        inside = [p for p in near if min(p) >= 0 and patch(*p).shape == (size, size)]
        favour = np.inf if t == home[0] else bias
        errors = [
            np.mean((patch(*p) - patch(*home)) ** 2) - (favour if p[1:] == home[1:] else 0)
            for p in inside
        ]
        return sorted(zip(errors, inside, strict=True))[:2]

    found = two_best(home[0], [home], 3)
    for direction in (-1, 1):
        best = found[:2]
        for t in range(home[0] + direction, home[0] + 5 * direction, direction):
            if 0 <= t < len(video):
                best = two_best(t, [place for _, place in best], 2)
                found = found + best
    return [place for error, place in sorted(found)[:8] if error <= limit]


def haar(size):
    if size == 1:
        return np.ones((1, 1))
    return (
        np.vstack([np.kron(haar(size // 2), [1, 1]), np.kron(np.eye(size // 2), [1, -1])]) / 2**0.5
    )


def literal_step(video, basic, sigma, settings):
    size, sums, weights = settings.patch, np.zeros_like(video), np.zeros_like(video)
    window = np.outer(np.kaiser(size, 2), np.kaiser(size, 2))
    rows, columns = ({*range(0, n - size, settings.stride), n - size} for n in video.shape[1:])
    guide = video if basic is None else basic
    searched = np.round(guide * 255 * 16) / (255 * 16)
    for home in [(t, y, x) for t in range(len(video)) for y in rows for x in columns]:
        group = literal_group(
            searched, home, size, settings.bias * sigma**2, settings.limit / 255**2
        )
        places = [
            np.s_[t, y : y + size, x : x + size]
            for t, y, x in group[: 2 ** int(np.log2(len(group)))]
        ]
        noisy_part, guide_part = (
            np.tensordot(
                haar(len(places)), fft.dctn([v[p] for p in places], axes=(1, 2), norm="ortho"), 1
            )
            for v in (video, guide)
        )
        if basic is None:
            gains = 1.0 * (np.abs(noisy_part) > 2.7 * sigma)
            gains[0, 0, 0] = 1
        else:
            gains = guide_part**2 / (guide_part**2 + sigma**2)
        patches = fft.idctn(
            np.tensordot(haar(len(places)).T, noisy_part * gains, 1), axes=(1, 2), norm="ortho"
        )
        for place, patch in zip(places, patches, strict=True):
            sums[place] += window * patch / max((gains**2).sum(), 1)
            weights[place] += window / max((gains**2).sum(), 1)
    return sums / weights


@pytest.mark.parametrize("frames", [1, 2, 7])
def test_both_steps_match_a_patch_by_patch_version(frames):
    # The bright, changing corner leaves some groups with fewer than eight members.
    video = noisy(scene(frames, 19, 26), 12).double()
    video[..., :9, :9] += rand(frames, 1, 9, 9) * 0.6
    plain = video[:, 0].numpy()
    basic = literal_step(plain, None, 12 / 255, module._HARD)
    expected = literal_step(plain, basic, 12 / 255, module._WIENER)
    np.testing.assert_allclose(vbm3d(video, 12)[:, 0], expected, atol=1e-5)


@pytest.mark.parametrize("chunk", [1, 5])
def test_a_stream_gives_the_same_frames_and_filters_each_once(chunk, monkeypatch):
    video, searched = noisy(scene(23, 20, 24), 10), []
    expected = vbm3d(video)

    def counting(frames, **options):
        searched.append(sum(piece.shape[1] for piece in frames))
        return match_patches(frames, **options)

    monkeypatch.setattr(operators, "match_patches", counting)
    stream, pieces = module.VBM3DStream(10), video.transpose(0, 1).split(chunk, dim=1)
    parts = [*map(stream.push, pieces), stream.push(pieces[0][:, :0], last=True)]
    assert (
        torch.cat([piece for part in parts for piece in part], dim=1)
        .transpose(0, 1)
        .equal(expected)
    )
    assert len(searched) == 2 * 23
    assert max(searched) == 9


def test_layouts_and_errors():
    video = (noisy(scene(2, 8, 9, rgb=True), 10).clamp(0, 1) * 255).byte()
    batch = vbm3d(torch.stack([video, video.flip(1)]))
    assert batch.shape == (2, *video.shape)
    assert batch[1, :, :1].equal(vbm3d(video[:, 2:]))
    torch.testing.assert_close(
        vbm3d(torch.full((2, 1, 8, 8), 0.5)), torch.full((2, 1, 8, 8), 0.5), atol=1e-3, rtol=0
    )
    with pytest.raises(ValueError, match="at least 8×8"):
        vbm3d(video[..., :7])
    with pytest.raises(ValueError, match="sigma"):
        vbm3d(video, sigma=0)


@needs_data
@pytest.mark.parametrize(
    ("name", "published"),
    [
        ("foreman.y4m", (37.44, 34.55)),
        ("basketballpass.mkv", (38.60, 34.79)),
        ("park_joy.y4m", (34.05, 30.27)),
    ],
)
def test_it_matches_the_public_implementations_psnr(name, published):
    clean = read_video(DATA / "lossless" / name, frames=10)
    scores = [float(PSNR()(vbm3d(noisy(clean, sigma), sigma), clean)) for sigma in (10, 20)]
    assert scores == pytest.approx(published, abs=0.3)
