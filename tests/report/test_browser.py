"""The page in Chromium: press its keys, and read what is on the screen."""

import csv
import io
import shutil
from pathlib import Path

import numpy as np
import pytest
from PIL import Image

from tests.material import noisy, scene
from torchvqa import read_video, write_video
from torchvqa.report import write_report

pytestmark = pytest.mark.slow


@pytest.fixture(scope="module")
def browser():
    helper = pytest.importorskip("recipes.browser")
    if helper.find_browser() is None:
        pytest.skip("needs Chromium, which .ci/run installs")
    with helper.offline_browser() as started:
        yield started


@pytest.fixture
def opened(browser):
    """Opens a file. A script's error, a dialog or any other request fails the test."""
    troubles, pages = [], []

    def open_page(name, width=1280, **options):
        pages.append(page := browser.new_page(viewport={"width": width, "height": 900}, **options))
        address = Path(name).resolve().as_uri()
        for event in ("pageerror", "console", "dialog"):
            page.on(event, troubles.append)
        page.on("request", lambda r: r.url.startswith((address, "data:")) or troubles.append(r))
        page.goto(address)
        return page

    yield open_page
    for page in pages:
        page.close()
    assert not troubles


def seen(page, keys=""):
    """The first stage's pixels, after those keys."""
    stage = page.locator(".stage").first
    stage.focus()
    for key in keys.split():
        page.keyboard.press(key)
    page.evaluate(
        "Promise.all([...document.querySelectorAll('.pane img[src]')].map(i => i.decode()))"
    )
    return np.asarray(Image.open(io.BytesIO(stage.screenshot())).convert("L")).astype(int)


def holds(screen, picture):
    """Whether the picture is on the screen, pixel for pixel, near its middle."""
    height, width = picture.shape
    top, left = (np.subtract(screen.shape, picture.shape) // 2).tolist()
    return any(
        np.abs(screen[y : y + height, x : x + width] - picture).max() <= 1
        for y in range(top - 2, top + 3)
        for x in range(left - 2, left + 3)
    )


def rows(page):
    return page.locator("#summary tbody bdi").all_text_contents()


def saved(page):
    with page.expect_download() as download:
        page.locator("#save").press("Enter")
    with download.value.path().open(encoding="utf-8", newline="") as file:
        return list(csv.DictReader(file))


def test_the_keys_flip_wipe_zoom_and_lay_the_map_over_the_frame(run, spotted, opened):
    run("score", *spotted, "-m", "ssim", "--report", "a.html")
    video, reference = (
        (read_video(name, rgb=True)[6, 1] * 255).round().numpy() for name in spotted[::2]
    )
    page = opened("a.html")
    assert holds(seen(page, "1 f"), reference)
    plain = seen(page, "f")
    assert holds(plain, video)
    assert not holds(plain, reference)
    assert holds(seen(page, "+"), np.kron(video, np.ones((2, 2))))
    assert page.locator(".zoom").text_content() == "200%"

    down, across = np.nonzero(np.abs(seen(page, "- 1 m") - plain) > 20)
    assert 500 < len(down) < 50 * 60
    assert down.max() < len(plain) / 2
    assert across.max() < plain.shape[1] / 2

    # The damage is on the left, where a wipe to the middle shows the video.
    whole = seen(page, "m 0")
    half, none = seen(page, "[ [ [ [ ["), seen(page, "[ [ [ [ [")
    left = np.s_[40:, 4 : whole.shape[1] // 2 - 4]
    assert np.array_equal(half[left], whole[left])
    assert np.abs(none - whole)[left].mean() > 2

    close = seen(page, "1 + + + +")
    assert np.abs(seen(page, "ArrowRight")[50:-5, 5:-65] - close[50:-5, 65:-5]).max() <= 1


def test_a_click_on_the_timeline_goes_to_the_nearest_kept_frame(run, spotted, opened):
    clip = read_video("video.mkv")
    clip[1] = noisy(clip[1], 5)
    write_video("two.mkv", clip, codec="lossless")
    run("score", "two.mkv", "-r", "reference.mkv", "-m", "psnr", "--report", "a.html")
    page = opened("a.html")
    caption, lane = page.locator(".caption"), page.locator(".lane")
    for share, frame in ((0.2, 1), (0.9, 6), (0.3, 1)):
        lane.click(position={"x": share * lane.bounding_box()["width"], "y": 20})
        assert caption.text_content().startswith(f"Frame {frame},")
    before = seen(page)
    assert not np.array_equal(seen(page, "n"), before)
    assert caption.text_content().startswith("Frame 6,")
    assert np.array_equal(seen(page, "p"), before)


def test_a_hundred_thousand_rows_are_sorted_limited_and_saved(tmp_path, opened):
    scores = np.random.default_rng(0).permutation(100_000) / 1000
    settings = {"metrics": {"blind": {"name": "blind"}}}
    records = [
        {"path": f"{i}.mp4", "status": "ok", "scores": {"blind": score}, "settings": settings}
        | {"duration": 36.0, "faults": ["dark"] * (i % 10 == 0)}
        for i, score in enumerate(scores.tolist())
    ]
    write_report(records, tmp_path / "a.html", detailed=0)
    assert (tmp_path / "a.html").stat().st_size < 4e6
    page, order = opened(tmp_path / "a.html"), [f"{i}.mp4" for i in scores.argsort()]
    assert rows(page) == order[:100]  # No more are ever drawn unasked, which keeps it quick.
    for _ in range(2):
        page.get_by_role("button", name="blind").press("Enter")
    assert rows(page) == order[:-101:-1]
    page.get_by_role("button", name="video", exact=True).press("Enter")
    assert rows(page) == [f"{i}.mp4" for i in range(100)]

    page.fill("#limit", "75")
    assert page.text_content("#staying") == "25,000 of 100,000 clips stay: 250.0 of 1000.0 hours."
    assert page.locator("#inside bdi").all_text_contents() == order[75_000:75_005]
    assert page.locator("#outside bdi").all_text_contents() == order[74_999:74_994:-1]
    page.locator("#slider").press("ArrowRight")
    limit = float(page.input_value("#limit"))
    assert 75 < limit <= 76
    page.locator("[data-fault=dark]").press("Enter")
    expected = {f"{i}.mp4" for i in np.flatnonzero(scores >= limit) if i % 10}
    assert {row["path"] for row in saved(page)} == expected
    page.fill("#filter", "9999")
    assert set(rows(page)) == {name for name in expected if "9999" in name} != set()


def test_names_stay_text_and_the_saved_list_can_be_scored(run, spotted, opened):
    names = [
        "<script>alert(1)<.mkv",
        "\"><img src=x onerror='alert(2)'>.mkv",
        "-{{7*7}}&lt;.mkv",
        "=فيديو 映像.mkv",
        "<!--<script>.mkv",
        "a,b.mkv",
    ]
    for name in names:
        shutil.copy("video.mkv", name)
    missing = ["</script><b>.mkv", "a\u202e\udcff.mkv"]
    run("score", "-m", "noise", "--report", "a.html", "--", *names, *missing)
    page = opened("a.html")
    assert set(rows(page)) == {*names, missing[0], "a\\u202e\\udcff.mkv"}
    assert set(page.locator("h2").all_text_contents()) == set(names)
    paths = [row["path"] for row in saved(page)]
    assert not any(path.startswith(("=", "-")) for path in paths)
    assert sorted(Path(path).name for path in paths) == sorted(names)
    with page.expect_download() as download:
        page.click("#save")
    download.value.save_as("kept.csv")
    result = run("score", "--table", "kept.csv", "-m", "noise")
    assert (result.exit_code, len(result.stdout.splitlines())) == (0, 1 + len(names))


@pytest.mark.parametrize(("scheme", "is_dark"), [("light", False), ("dark", True)])
def test_it_fits_a_phone_in_both_schemes(run, spotted, opened, scheme, is_dark):
    names = [f"a_long_name_with_no_space_to_break_it_at_{level}.mp4" for level in range(20, 44, 3)]
    for level, name in zip(range(20, 44, 3), names, strict=True):
        write_video(name, scene(10, 96, 128), level=level)
    run("score", *names, "-r", "reference.mkv", "--report", "a.html")
    page = opened("a.html", width=360, color_scheme=scheme)
    assert page.evaluate("document.documentElement.scrollWidth") <= 360
    screen = np.asarray(Image.open(io.BytesIO(page.screenshot())).convert("L"))
    assert (np.median(screen) < 60) == is_dark
    assert np.ptp(screen[:60]) > 200  # The heading stands out.
    assert page.locator(".ladder .stage").count() == len(names)
