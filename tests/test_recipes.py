"""The recipe of the shipped heads, on three small generated contents."""

from dataclasses import replace

import pytest

import torchvqa
from recipes.default_heads import PLANS, remake
from recipes.labelled_encodes import WHOLE, rows_of
from tests.material import scene
from torchvqa.core.head_slot import WEIGHTS
from torchvqa.heads import load_head
from torchvqa.synth import Damage, distort


@pytest.fixture(scope="module")
def rows(tmp_path_factory):
    folder, found = tmp_path_factory.mktemp("footage"), []
    design = replace(WHOLE, frames=3, measured=3, encodes=(5, 1, 1, 1, 1), small=False)
    for seed in range(3):
        torchvqa.write_video(
            folder / f"{seed}.mkv", scene(3, 176, 176, seed=seed), codec="lossless"
        )
        found += rows_of(design, folder / f"{seed}.mkv")
    return found


@pytest.mark.parametrize("stem", PLANS)
@pytest.mark.slow
def test_the_recipe_makes_a_head_like_the_shipped_one(rows, stem, tmp_path):
    remake(stem, rows, tmp_path, folds=2)
    made, shipped = (load_head(folder / f"{stem}.safetensors") for folder in (tmp_path, WEIGHTS))
    assert (made.kind, made.config) == (shipped.kind, shipped.config)
    assert made.provenance == shipped.provenance
    if PLANS[stem].label == "vmaf" and made.kind != "svr":
        metric, clean = torchvqa.create(made.provenance.metric, head=made), scene(3, 176, 176)
        light, heavy = (
            metric(*(distort(clean, Damage(level=level)), clean)[: 1 + metric.needs_reference])
            for level in (18, 48)
        )
        assert light > heavy + 15


def test_every_shipped_head_has_a_plan():
    others = {"blind", "blind_1", "opinion", "opinion_photographs", "vmaf", "cvvdp"}
    others |= {"niqe", "vbliinds"}
    assert {path.stem for path in WEIGHTS.glob("*.safetensors")} - others == set(PLANS)
