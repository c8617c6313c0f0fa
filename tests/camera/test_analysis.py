"""Real files from the simulated camera, whose speed, OECF and blur are known."""

import csv
import json
from fractions import Fraction
from functools import cache

import av
import numpy as np
import pytest
import torch
from PIL import Image

from tests.material import DATA, needs_data, noisy, rand, scene
from torchvqa import VideoError, read_video, write_video
from torchvqa.camera import analyse, read_oecf
from torchvqa.ops.color import srgb_encode
from torchvqa.synth import SimulatedCamera, chart_sheet

SMALL = {"size": (640, 360), "bitrate": 6}


@pytest.fixture(scope="module")
def film(tmp_path_factory):
    """Records once for each set of arguments."""

    @cache
    def record(speed=0, direction=0, frames=8, side=200, name="clip.mp4", **camera):
        path = tmp_path_factory.mktemp("film") / name
        SimulatedCamera(**SMALL | camera).record(
            path, speed=speed, direction=direction, frames=frames, side=side
        )
        return path

    return record


def photograph(path, light):
    Image.fromarray((srgb_encode(light) * 255).round().byte().numpy()).save(path)
    return path


@pytest.mark.parametrize(
    "case",
    [
        {"speed": 37},
        {"speed": 430, "interlaced": True, "gamma": 1.6, "name": "clip.ts"},
        {"speed": 250, "direction": 110, "interlaced": True, "noise": 4},
        {"speed": 310, "fps": 60000 / 1001, "name": "clip.mkv", "gain": 1.1},
        {"speed": 900, "direction": 180, "frames": 30, "exposure": 0.012},  # In, and out again.
    ],
)
def test_speed_oecf_and_scale_are_recovered(film, case):
    result = analyse(film(**case))
    camera = SimulatedCamera(**{key: case[key] for key in ("gamma", "gain") if key in case})
    assert result.speed == pytest.approx(case["speed"], rel=0.01)
    assert result.oecf.levels == pytest.approx(
        camera.oecf(torch.linspace(0, 1, 21)).tolist(), abs=2
    )
    assert result.box[2:] == pytest.approx((200, 200), abs=2)
    assert (result.chart, result.warnings) == ("registered", [])
    assert result.interlaced == case.get("interlaced", False)
    if "frames" in case:  # Within a fifth of the width of the centre, at 36 pixels a frame.
        assert result.fields in (7, 8)


@pytest.mark.parametrize("gamma", [None, 1.2])
def test_a_known_lens_gives_its_analytic_tpr_whatever_the_oecf(film, gamma):
    f = np.linspace(0, 0.5, 501)
    weights = (f / 0.0618) ** 0.8 * np.exp(-0.2 * f / 0.0618)
    expected = np.average(np.exp(-((2 * np.pi * f) ** 2)), weights=weights)
    result = analyse(film(frames=1, blur=1, noise=0, bitrate=None, gamma=gamma))
    assert result.scores["tpr"] == pytest.approx(expected, abs=0.01)


@pytest.mark.parametrize("interlaced", [False, True])
def test_the_findings_of_the_thesis(film, interlaced):
    slow, middle, fast = (analyse(film(v, interlaced=interlaced)) for v in (0, 500, 1000))
    starved = analyse(film(500, interlaced=interlaced, bitrate=0.4))
    for name, sign in (("tpr", -1), ("phtd", 1), ("petd", 1)):
        assert (sign * np.diff([r.scores[name] for r in (slow, middle, fast)]) > 0).all()
        assert sign * (starved.scores[name] - middle.scores[name]) > 0
    loss = np.subtract(slow.energies["physical"], fast.energies["physical"])
    assert (loss[:, 0] > 3 * loss[:, 4]).all()


def test_noise_passes_for_texture_until_it_is_subtracted(film):
    clean, grainy = (film(side=280, blur=1, noise=noise, bitrate=None) for noise in (0, 5))
    truth = analyse(clean).scores["tpr"]
    assert analyse(grainy).scores["tpr"] > truth + 0.2
    assert analyse(grainy, subtract_noise=True).scores["tpr"] == pytest.approx(truth, abs=0.03)


def test_the_oecf_of_a_still_recording_serves_another(film):
    oecf = read_oecf(film(gamma=1.2, frames=1))
    moving = film(500, gamma=1.2)
    assert analyse(moving, oecf=oecf).scores == pytest.approx(analyse(moving).scores, rel=0.03)


def test_interlacing_that_is_not_marked_is_seen(film, tmp_path):
    marked = film(500, interlaced=True)
    write_video(tmp_path / "a.mkv", read_video(marked), codec="lossless")
    result = analyse(tmp_path / "a.mkv")
    assert result.scores == pytest.approx(analyse(marked).scores, rel=5e-3)
    assert "not marked as interlaced" in result.warnings[0]
    assert not analyse(marked, scan="progressive").interlaced


def test_pixels_that_are_not_square(film, tmp_path):
    with av.open(film(500)) as source, av.open(tmp_path / "a.mp4", "w") as container:
        stream = container.add_stream("libx264", 25, options={"qp": "0"})
        stream.width, stream.height = 480, 360
        stream.codec_context.sample_aspect_ratio = Fraction(4, 3)
        for frame in [*(f.reformat(480, 360) for f in source.decode(video=0)), None]:
            container.mux(stream.encode(frame))
    result = analyse(tmp_path / "a.mp4")
    assert result.speed == pytest.approx(500, rel=0.01)
    assert (result.box[2:], result.chart) == (pytest.approx((150, 200), abs=2), "registered")


@pytest.mark.parametrize("angle", [0, 7, 90, 176])
def test_a_photograph_at_any_quarter_turn_on_a_busy_wall(tmp_path, angle):
    wall = Image.fromarray((scene(1, 700, 800)[0, 0] * 255).byte().numpy())
    sheet = Image.fromarray((srgb_encode(chart_sheet(260) * 0.9) * 255).byte().numpy())
    turned = sheet.convert("LA").rotate(angle, Image.BICUBIC, expand=True)
    wall.paste(turned, (400 - turned.width // 2, 350 - turned.height // 2), turned)
    wall.save(tmp_path / "a.png")
    result = analyse(tmp_path / "a.png")
    assert (result.chart, result.warnings, result.speed) == ("registered", [], 0)
    assert result.box == pytest.approx((270, 220, 260, 260), abs=2)
    assert angle % 90 or result.scores["tpr"] == pytest.approx(1, abs=0.02)


def test_without_a_grey_scale_srgb_is_assumed(tmp_path):
    result = analyse(photograph(tmp_path / "a.png", chart_sheet(300)[:, 75:435] * 0.6))
    assert (result.chart, result.oecf.levels) == ("registered", None)
    assert result.warnings == [
        "the grey scale is not in the picture, so the sRGB curve was assumed"
    ]
    assert result.scores["tpr"] == pytest.approx(1, abs=0.02)


def test_another_chart_gets_a_stand_in_and_says_so(tmp_path):
    path = tmp_path / "a.png"
    light = torch.ones(700, 700)
    light[100:600, 100:600] = chart_sheet(500)[50:550, 175:675].roll((170, 260), (0, 1))
    result = analyse(photograph(path, light * 0.5))
    assert result.chart == "stand-in"
    assert "stand-in" in result.warnings[0]
    assert result.scores["tpr"] == pytest.approx(1, abs=0.25)
    with pytest.raises(VideoError, match="no known grey scale"):
        read_oecf(path)


def test_a_roi_finds_a_chart_that_the_search_cannot(tmp_path):
    path = photograph(tmp_path / "a.png", chart_sheet(300)[30:330, 105:405])
    with pytest.raises(VideoError, match="no dead-leaves chart"):
        analyse(path)
    assert analyse(path, roi=(0, 0, 300, 300)).scores["tpr"] == pytest.approx(1, abs=0.02)
    for roi, message in (((9, 0, 300, 300), "not inside"), ((0, 0, 60, 60), "too small")):
        with pytest.raises(VideoError, match=message):
            analyse(path, roi=roi)
    with pytest.raises(VideoError, match="no texture"):
        analyse(photograph(path, torch.ones(300, 300) / 2), roi=(0, 0, 300, 300))


@pytest.mark.parametrize("kind", ["scene", "wall", "noise", "checks", "half", "speck"])
def test_no_chart_is_no_score(tmp_path, kind):
    video = noisy(torch.full((2, 1, 360, 640), 0.8), 2)
    if kind == "scene":
        video = scene(2, 360, 640)
    elif kind == "noise":
        video[..., 80:280, 200:400] = rand(200, 200)
    elif kind == "checks":
        video[..., 80:280, 200:400] = (
            torch.arange(200)[:, None] // 10 + torch.arange(200) // 10
        ) % 2
    elif kind == "half":
        video[..., 60:300, :170] = chart_sheet(200)[:, 170:]
    elif kind == "speck":
        video = video[..., :2, :2]
    write_video(tmp_path / "a.mkv", video, codec="lossless")
    with pytest.raises(VideoError, match=r"a\.mkv: no dead-leaves chart"):
        analyse(tmp_path / "a.mkv")


def in_a_margin(path, texture):
    wall = Image.new("L", (2 * texture.width, 3 * texture.height // 2), 235)
    wall.paste(texture, (texture.width // 2, texture.height // 4))
    wall.save(path)
    return path


def test_a_texture_with_a_charts_spectrum_but_no_discs_is_no_chart(tmp_path):
    spectrum = torch.fft.fft2(chart_sheet(300)[30:330, 105:405])
    phases = torch.fft.fft2(rand(300, 300)).sgn()
    clouds = srgb_encode(torch.fft.ifft2(spectrum.abs() * phases).real.clamp(0, 1))
    path = in_a_margin(tmp_path / "a.png", Image.fromarray((clouds * 255).byte().numpy()))
    with pytest.raises(VideoError, match="no dead-leaves chart"):
        analyse(path)


@needs_data
@pytest.mark.parametrize("name", ["mies", "sand", "sumac", "waves"])
def test_a_photograph_of_a_texture_is_no_chart(tmp_path, name):
    texture = Image.open(DATA / f"photos/{name}-lossless.png").convert("L")
    with pytest.raises(VideoError, match="no dead-leaves chart"):
        analyse(in_a_margin(tmp_path / "a.png", texture))


def test_sharpening_is_named_and_can_be_left_out(run, tmp_path):
    sheet = chart_sheet(300)
    blurred = sum(sheet.roll((y, x), (0, 1)) for y in (-1, 0, 1) for x in (-1, 0, 1)) / 9
    path = photograph(tmp_path / "a.png", (2 * sheet - blurred).clamp(0, 1))
    both = analyse(path)
    assert both.scores["phtd"] > 1
    assert "--loss-only" in both.warnings[-1]
    record = json.loads(run("camera", path, "--loss-only", "--format", "jsonl").stdout)
    assert record["scores"]["phtd"] == pytest.approx(0, abs=0.01)
    assert (record["warnings"], record["settings"]["loss_only"]) == ([], True)


@pytest.mark.parametrize("side", [50, 116])
def test_a_small_chart_is_no_score(film, side):
    with pytest.raises(VideoError, match=r"too small.*at least 128"):
        analyse(film(side=side, frames=1))


@needs_data
@pytest.mark.parametrize(
    ("phone", "box"), [("a", (1515, 1015, 970, 970)), ("b", (1495, 982, 1022, 1022))]
)
def test_real_photographs_rank_by_light(phone, box):
    paths = [DATA / f"charts/phone_{phone}_{lux}lux.jpg" for lux in (1, 20, 1000)]
    results = [analyse(path, loss_only=True) for path in paths]
    dark, dim, bright = (result.scores for result in results)
    assert dark["tpr"] < dim["tpr"] < bright["tpr"]
    assert all(dark[name] > dim[name] > bright[name] for name in ("phtd", "petd"))
    for result in results:
        assert (result.chart, result.box) == ("stand-in", pytest.approx(box, abs=20))


@pytest.mark.slow
def test_the_command_from_simulation_to_plots(run, film, tmp_path):
    made = tmp_path / "=$x$ <b>.mp4"
    words = ["--size", "640x360", "--frames", 5, "--speed", 300]
    assert run("simulate", "-o", made, *words).exit_code == 0
    (tmp_path / "empty.mp4").touch()
    paths = [
        made,
        film(500, interlaced=False),
        tmp_path / "empty.mp4",
        film(1000, interlaced=False),
    ]
    words = ["--mode", r"\.(mp4)", "--plots", tmp_path / "plots", "--acutance"]
    assert run("camera", *paths, *words, "-o", tmp_path / "a.csv").exit_code == 1
    rows = list(csv.DictReader((tmp_path / "a.csv").read_text().splitlines()))
    assert [(row["status"], row["mode"]) for row in rows[1:3]] == [("ok", "mp4"), ("error", "mp4")]
    assert float(rows[0]["speed"]) == pytest.approx(300, rel=0.01)
    assert float(rows[0]["acutance"]) > float(rows[0]["tpr"])
    assert len(list((tmp_path / "plots").glob("*.png"))) == 6
    assert "--overwrite" in run("camera", *paths, *words).stderr

    record = json.loads(run("camera", made, "--format", "jsonl", "--still", paths[1]).stdout)
    assert (record["format_version"], len(record["oecf"]), record["chart"]) == (1, 21, "registered")
    assert f"{record['speed']:.1f}" in run("camera", made).stdout
    for words in (["--roi", "1,2,3"], ["--mode", "("], ["--mode", "absent"]):
        assert run("camera", made, *words).exit_code == 2
