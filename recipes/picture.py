"""Draw the README's picture: ``python -m recipes.picture``."""

from pathlib import Path

from matplotlib.figure import Figure

import torchvqa
from torchvqa.synth import Damage, distort, moving_scene

PICTURE = Path(__file__).parents[1] / "docs" / "damage.jpg"

_DAMAGES = {
    "compressed": Damage(level=44),
    "noisy": Damage(noise=8),
    "packets lost": Damage(level=16, packet_loss=0.3),
}


def main() -> None:
    reference, ssim = moving_scene(8), torchvqa.SSIM()
    videos = {"original": reference}
    videos |= {title: distort(reference, damage) for title, damage in _DAMAGES.items()}
    figure = Figure(figsize=(12, 4.3), layout="constrained")
    columns = figure.subplots(2, len(videos)).T
    for (above, below), (title, video) in zip(columns, videos.items(), strict=True):
        opinion, noise = (torchvqa.create(name)(video) for name in ("opinion", "noise"))
        above.imshow(video[-1].movedim(0, -1).clamp(0, 1))
        above.set_title(f"{title}\nopinion {opinion:.0f}, noise {noise:.0f}")
        below.imshow(ssim.maps(video, reference)["ssim"][-1], cmap="magma_r", vmin=0.4, vmax=1)
        below.set_title(f"ssim {ssim(video, reference):.3f}")
    for axes in figure.axes:
        axes.set_axis_off()
    figure.savefig(PICTURE, dpi=100, pil_kwargs={"quality": 88})


if __name__ == "__main__":
    main()
