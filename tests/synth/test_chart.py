import numpy as np
import pypdfium2
import pytest
import torch
from PIL import Image
from scipy.stats import linregress

from torchvqa.synth import dead_leaves, leaves


def test_the_spectrum_follows_a_power_law():
    power = np.abs(np.fft.fft2(dead_leaves(1024).double().numpy())) ** 2
    radius = np.hypot(*np.meshgrid(*[np.fft.fftfreq(1024)] * 2))
    edges = np.geomspace(0.008, 0.4, 18)
    means = np.histogram(radius, edges, weights=power)[0] / np.histogram(radius, edges)[0]
    line = linregress(np.log(edges[1:]), np.log(means))
    assert -2 < line.slope < -1.75
    assert line.rvalue**2 > 0.998


def test_runs_paint_what_whole_discs_would():
    rng = np.random.default_rng(0)
    places = (rng.random((3, 300)) ** [[1], [1], [4]] * [[60], [90], [30]]).astype(np.float32)
    keys = rng.integers(2**30, size=300, dtype=np.int32)
    y, x = np.mgrid[10:50, :90] + 0.5
    expected = np.full(y.shape, 128)
    for i in np.argsort(-keys):
        expected[np.hypot(y - places[0, i], x - places[1, i]) < places[2, i]] = keys[i] % 256
    assert (leaves._paint(places, keys, range(10, 50), 90).numpy() == expected).all()


def test_a_seed_is_one_picture_at_every_size_and_in_every_release():
    small, large = dead_leaves(350), dead_leaves(1400)
    assert 0.25 <= large.min() < large.max() <= 0.75
    assert (torch.nn.functional.avg_pool2d(large[None], 4)[0] - small).std() < 0.1 * small.std()
    # Charts that people have printed depend on these.
    assert dead_leaves(2).flatten().tolist() == pytest.approx(
        [0.50569, 0.49313, 0.51312, 0.49399], abs=1e-4
    )


def test_png_and_pdf_hold_the_same_sheet_at_its_print_size(run, tmp_path):
    for name in ("a.png", "a.pdf"):
        result = run(
            "chart", "-o", tmp_path / name, "--size", 10.668, "--dpi", 100, "--tone", "linear"
        )
        assert "18.1 x 12.8 cm" in result.stdout
    png = Image.open(tmp_path / "a.png")
    assert png.info["dpi"] == pytest.approx((100, 100), abs=0.02)
    levels = np.asarray(png)
    assert levels[52:462:20, 650] == pytest.approx(np.linspace(0, 255, 21), abs=0.51)
    assert levels[42:462, 147:567] == pytest.approx(dead_leaves(420).numpy() * 255, abs=0.51)
    page = pypdfium2.PdfDocument(tmp_path / "a.pdf")[0]
    assert page.get_size() == pytest.approx((714 * 0.72, 504 * 0.72))
    assert (np.asarray(next(page.get_objects()).get_bitmap().to_pil().convert("L")) == levels).all()
    assert "seed 0" in page.get_textpage().get_text_bounded()


@pytest.mark.parametrize(
    ("words", "message"),
    [
        (["a.jpg"], ".png or .pdf"),
        (["a.png", "--dpi", 9000], "10000"),
        (["a.png", "--size", "nan"], "128"),
    ],
)
def test_a_bad_request_writes_nothing(run, tmp_path, words, message):
    result = run("chart", "-o", tmp_path / words[0], *words[1:])
    assert (result.exit_code, list(tmp_path.iterdir())) == (2, [])
    assert message in result.stderr
