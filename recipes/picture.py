"""Take the README's picture of the report: ``python -m recipes.picture``."""

from contextlib import chdir
from pathlib import Path
from tempfile import TemporaryDirectory

import torchvqa
from recipes.browser import offline_browser
from torchvqa.cli import app
from torchvqa.synth import moving_scene

PICTURE = Path(__file__).parents[1] / "docs" / "report.jpg"


def main() -> None:
    clip = moving_scene(50, 400, 1248)
    with TemporaryDirectory() as folder, chdir(folder), offline_browser() as browser:
        torchvqa.write_video("source.mp4", clip, codec="lossless")
        clip[30:38] = clip[29]
        torchvqa.write_video("encode.mp4", clip, level=35)
        words = "score encode.mp4 -r source.mp4 -m ssim,glitch --report report.html"
        app(words.split(), standalone_mode=False)
        page = browser.new_page(viewport={"width": 1280, "height": 900})
        page.goto(Path("report.html").resolve().as_uri())
        page.add_style_tag(content=".viewer { padding: 0.5rem 1rem; } .keys { display: none; }")
        page.locator(".viewer").screenshot(path=PICTURE, quality=85)


if __name__ == "__main__":
    main()
