from dataclasses import replace

import av
import numpy as np
import pytest
import torch
from scipy.ndimage import gaussian_filter

from tests.material import in_8_bits, scene, store
from torchvqa import PSNR, read_video, score
from torchvqa.ops import to_luma
from torchvqa.ops.color import to_chroma
from torchvqa.synth import Damage, NoiseModel, distort

CLIP = in_8_bits(scene(8, 96, 128))
CODECS = {"h264": "h264", "h265": "hevc", "mpeg2": "mpeg2video", "vp9": "vp9", "av1": "av1"}


def test_no_damage_changes_nothing():
    assert distort(CLIP, Damage()).equal(CLIP)
    rgb = scene(2, 45, 63, rgb=True)
    assert PSNR(channels="all")(distort(rgb, Damage()), rgb) > 30


@pytest.mark.parametrize("codec", CODECS)
def test_every_codec_keeps_any_shape_and_repeats_itself(codec):
    clip, worst = CLIP[:3, :, :37, :51], 63 if codec in ("vp9", "av1") else 31
    light, again, heavy = (distort(clip, Damage(codec=codec, level=n)) for n in (1, 1, worst))
    assert light.equal(again)
    assert PSNR()(light, clip) > PSNR()(heavy, clip) > 24


def test_blur_is_gaussian():
    expected = gaussian_filter(CLIP.numpy(), (0, 0, 1.5, 1.5))
    np.testing.assert_allclose(distort(CLIP, Damage(blur=1.5)), expected, atol=0.51 / 255)


def test_banding_leaves_only_its_steps_and_spares_texture():
    grain = torch.randn(1, 1, 64, 128, generator=torch.Generator().manual_seed(0))
    clip = in_8_bits(torch.linspace(0.3, 0.4, 128) + grain / 255)
    clip[..., 32:, :] = in_8_bits(clip + grain / 20)[..., 32:, :]
    levels = (distort(clip, Damage(banding=4)) * 255).round()
    assert (levels % 4 == 0).all()
    assert (levels[..., :16, :].diff() != 0).float().mean() < 0.1
    assert (levels - clip * 255)[..., 40:, :].abs().max() < 2.01


def test_chroma_damage_leaves_luma_alone():
    clip = 0.25 + scene(1, 64, 96, rgb=True) / 2
    plain = distort(clip, Damage())
    chroma = (to_chroma(plain) * 255 - 128).numpy()
    for damage, expected in (
        (Damage(saturation=0), 0 * chroma),
        (Damage(saturation=0.5, swap_chroma=True), chroma[:, ::-1] / 2),
        (Damage(chroma_blur=6), gaussian_filter(chroma, (0, 0, 6, 6))),
    ):
        video = distort(clip, damage)
        np.testing.assert_allclose(to_luma(video), to_luma(plain), atol=1.01 / 255)
        np.testing.assert_allclose(to_chroma(video) * 255 - 128, expected, atol=1.6)


def test_noise_has_its_strength_its_pattern_and_its_seed():
    damage = Damage(noise=6, noise_pattern=NoiseModel((0, 0, 0, 0.7)))
    batch = distort(torch.stack([CLIP, CLIP]), damage)
    fitted = NoiseModel.fit(batch[0] - CLIP, radius=1)
    assert (fitted.std, *fitted.weights) == pytest.approx((6, 0, 0, 0, 0.7), abs=0.1)
    assert batch[1].equal(distort(CLIP, replace(damage, seed=1)))
    assert not batch[1].equal(batch[0])


def test_rescaling_loses_more_the_smaller_it_goes():
    scores = [PSNR()(distort(CLIP, Damage(scale=scale)), CLIP) for scale in (0.75, 0.5, 0.125)]
    assert scores[0] > scores[1] > scores[2]


@pytest.mark.parametrize("codec", ["h264", "mpeg2"])
def test_lost_slices_are_concealed_and_no_frame_is_lost(codec):
    videos = [distort(CLIP, Damage(codec=codec, packet_loss=loss)) for loss in (0, 0.1, 0.4, 1)]
    scores = [float(PSNR()(video, CLIP)) for video in videos]
    assert (np.diff(scores) < 0).all()
    assert scores[-1] > 18  # Concealed, not left blank.
    changed = (videos[1] != videos[0]).any(3)[:, 0]
    first = changed.any(1).nonzero()[0, 0]
    assert first > 0
    assert changed[first].float().mean() < 0.6  # Some rows, not the frame.
    assert distort(CLIP, Damage(codec=codec, packet_loss=0.4)).equal(videos[2])
    assert not distort(CLIP, Damage(codec=codec, packet_loss=0.4, seed=1)).equal(videos[2])


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"scale": 2}, "at most 1"),
        ({"noise": float("nan")}, "noise must be"),
        ({"packet_loss": 5}, "from 0 to 1"),
        ({"packet_loss": 0.1, "codec": "av1"}, "h264 or mpeg2"),
        ({"codec": "mpeg2", "level": 40}, "from 1 to 31"),
        ({"noise_pattern": "pink"}, "white, low"),
    ],
)
def test_bad_damage(options, message):
    with pytest.raises(ValueError, match=message):
        Damage(**options)


@pytest.mark.parametrize("codec", CODECS)
def test_the_command_writes_the_codecs_own_bitstream(run, pair, tmp_path, codec):
    output = tmp_path / "a.mkv"
    assert run("distort", pair[1], "-o", output, "--codec", codec, "--level", 20).exit_code == 0
    with av.open(output) as container:
        assert container.streams.video[0].codec_context.codec.canonical_name == CODECS[codec]
    result = score(output, ["psnr"], reference=pair[1])
    assert (result.frames, result.warnings, 30 < result.scores["psnr"] < 55) == (12, [], True)


def test_the_command_matches_the_function(run, pair, tmp_path):
    words = ["--noise", 3, "--blur", 0.7, "--packet-loss", 0.1, "--seed", 5, "--scale", 0.5]
    run("distort", pair[1], "-o", tmp_path / "a.mp4", *words)
    run("distort", pair[1], "-o", tmp_path / "b.mp4", *words)
    run("distort", pair[1], "-o", tmp_path / "small.mp4", *words, "--keep-small")
    assert read_video(tmp_path / "a.mp4").equal(read_video(tmp_path / "b.mp4"))
    assert read_video(tmp_path / "small.mp4").shape == (12, 1, 96, 128)
    run("distort", pair[1], "-o", tmp_path / "c.mp4", *words[:4], "--seed", 5)
    expected = distort(read_video(pair[1]), Damage(noise=3, blur=0.7, seed=5))
    assert read_video(tmp_path / "c.mp4").equal(expected)


def test_the_command_keeps_an_odd_size(run, tmp_path):
    grey = (CLIP[:3, 0, :35, :47] * 255).round().byte().numpy()
    source = store(tmp_path / "odd.mkv", grey, "gray", full_range=False)
    assert (
        run("distort", source, "-o", tmp_path / "a.mkv", "--codec", "h264", "--level", 5).exit_code
        == 0
    )
    assert PSNR()(read_video(tmp_path / "a.mkv"), read_video(source)) > 40


def test_the_command_refuses_clearly_and_leaves_nothing(run, pair, tmp_path):
    cases = [
        (pair[1], "a.mp4", [], 2, "nothing to do"),
        (pair[1], "a.mp4", ["--codec", "divx"], 2, "h264, h265"),
        (pair[1], "a.webm", ["--codec", "h264"], 1, "does not support"),
        (tmp_path / "gone.mp4", "a.mp4", ["--blur", 1], 1, "no such file"),
        (pair[1], pair[1], ["--blur", 1, "--overwrite"], 2, "one of the inputs"),
    ]
    for source, name, words, code, message in cases:
        result = run("distort", source, "-o", tmp_path / name, *words)
        assert (result.exit_code, message in result.stderr) == (code, True)
    assert list(tmp_path.iterdir()) == []


def test_sharpening_amplifies_fine_detail_by_its_amount():
    stripes = (120 + 16 * (torch.arange(64) % 2)).expand(1, 1, 32, 64) / 255
    result = distort(stripes, Damage(sharpen=1.5))[..., 8:-8]
    assert result.std() / stripes.std() == pytest.approx(2.5, rel=0.02)


def test_h264_is_repeatable_at_a_width_that_is_no_multiple_of_128():
    clip = scene(6, 144, 176)
    assert len({distort(clip, Damage(level=25)).numpy().tobytes() for _ in range(8)}) == 1
