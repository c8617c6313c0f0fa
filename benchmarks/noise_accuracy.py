"""Blind noise scores against true-noise ones: ``python -m benchmarks.noise_accuracy VIDEO...``.

Each clip's first five frames get noise of 2, 4 and 8 levels, in each of the four presets.
"""

import sys
from itertools import product

import numpy as np
from scipy.stats import spearmanr

from torchvqa import Noise, read_video
from torchvqa.cli.terminal import print_table
from torchvqa.synth import NoiseModel


def main(paths: list[str]) -> None:
    metrics = [Noise(estimator="motion"), Noise(estimator="flat")]
    truths, blind, untouched = [], [], []
    for seed, path in enumerate(paths):
        clean = read_video(path, frames=5)
        untouched.append([float(metric(clean)) for metric in metrics])
        for preset, std in product(("white", "low", "medium", "high"), (2, 4, 8)):
            model = NoiseModel.preset(preset, std=std)
            noisy = clean + model.synthesize(clean.shape, seed=seed)
            video = (noisy * 255).round().clamp(0, 255).byte()
            truths.append(float(Noise(spectrum=model.spectrum())(video)))
            blind.append([float(metric(video)) for metric in metrics])
    rows = [
        [
            metric.options["estimator"],
            f"{spearmanr(scores, truths).statistic:.3f}",
            *(f"{error:.1f}" for error in np.quantile(np.abs(scores - truths), [0.5, 0.9])),
            f"{clean_scores.min():.1f}",
        ]
        for metric, scores, clean_scores in zip(
            metrics, np.transpose(blind), np.transpose(untouched), strict=True
        )
    ]
    print_table(["estimator", "SROCC", "median error", "90% error", "lowest clean score"], rows)


if __name__ == "__main__":
    main(sys.argv[1:] or sys.exit(__doc__))
