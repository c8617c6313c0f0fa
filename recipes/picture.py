"""Draw the README's picture: ``python -m recipes.picture``."""

from pathlib import Path

from matplotlib.figure import Figure

import torchvqa
from torchvqa.synth import Damage, distort, moving_scene

PICTURE = Path(__file__).parents[1] / "docs" / "damage.jpg"

_DAMAGES = {
    "compressed": Damage(level=44),
    "noisy": Damage(noise=8),
    "blurred": Damage(blur=2),
}


def main() -> None:
    reference, ssim = moving_scene(8), torchvqa.SSIM()
    opinion, blind = torchvqa.Opinion(), torchvqa.Blind()
    videos = {"original": reference}
    videos |= {title: distort(reference, damage) for title, damage in _DAMAGES.items()}
    figure = Figure(figsize=(12, 4.3), layout="constrained")
    columns = figure.subplots(2, len(videos)).T
    for (above, below), (title, video) in zip(columns, videos.items(), strict=True):
        damage = blind.damage({name: float(v) for name, v in blind.features(video).items()})
        above.imshow(video[-1].movedim(0, -1).clamp(0, 1))
        above.set_title(
            f"{title}\nopinion {opinion(video):.0f}, damage: {damage or 'none'}", size=11
        )
        below.imshow(ssim.maps(video, reference)["ssim"][-1], cmap="magma_r", vmin=0.4, vmax=1)
        below.set_title(f"against the original: SSIM {ssim(video, reference):.2f}", size=11)
    for axes in figure.axes:
        axes.set_axis_off()
    figure.savefig(PICTURE, dpi=100, pil_kwargs={"quality": 88})


if __name__ == "__main__":
    main()
