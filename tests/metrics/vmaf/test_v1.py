"""VMAF v1 against libvmaf."""

import json

import pytest
import torch
from torch.testing import assert_close

import torchvqa
from benchmarks import oracles
from tests.encodes import encoded_pair
from tests.material import DATA, needs_data, noisy, scene
from torchvqa import VMAF, VMAFv1
from torchvqa.metrics.vmaf.model import SHIPPED
from torchvqa.video import Reading


def check(paths, model, **options):
    log = oracles.libvmaf(*map(oracles.decoded, paths), model=f"version={SHIPPED[model].file}")
    metric = VMAF(model=model)
    rows = torchvqa.score(paths[0], [metric], reference=paths[1], **options).per_frame["vmaf"]
    for ours, theirs in metric.report_spec._log_names.items():
        if ours != "score":
            assert_close(rows[ours], log[theirs], rtol=2e-3, atol=2e-3, msg=lambda t, n=ours: n + t)
    assert_close(rows["vmaf"], log["vmaf"], rtol=0, atol=0.05)
    return rows


@pytest.fixture(scope="module")
def large(tmp_path_factory):
    return encoded_pair(tmp_path_factory.mktemp("large"), (1280, 720), "yuv420p", frames=6)


@pytest.mark.parametrize("model", [name for name in SHIPPED if name.startswith("v1")])
def test_each_model_and_each_of_its_features_is_libvmafs(large, model):
    check(large, model, chunk_frames=4)


@pytest.mark.parametrize(
    ("size", "layout", "sees_chroma"),
    [
        ((352, 288), "yuv420p", False),
        ((641, 481), "yuv420p10le", True),
        ((401, 299), "yuv444p", True),
        ((640, 360), "yuv422p12le", True),
    ],
)
def test_at_other_sizes_depths_and_layouts(tmp_path, size, layout, sees_chroma):
    rows = check(encoded_pair(tmp_path, size, layout, frames=3), "v1", chunk_frames=1)
    assert bool(rows["speed_chroma_uv"].all()) == sees_chroma


@pytest.mark.parametrize("model", ["v1", "v1_hfr"])
def test_a_chosen_frame_has_the_score_that_it_has_among_all(tmp_path, model):
    video, reference = encoded_pair(tmp_path, (96, 64), "yuv420p", frames=14)
    whole, some = (
        torchvqa.score(video, [VMAFv1(model=model)], reference=reference, reading=reading)
        for reading in (Reading(), Reading(every=6))
    )
    assert_close(some.curves["vmaf_v1"], whole.curves["vmaf_v1"][::6])


@needs_data
def test_netflixs_file_gives_the_same_score_and_an_unknown_option_is_refused(tmp_path):
    path, clean = DATA / "vmaf/vmaf_v1.0.16_3d0h.json", scene(2, 64, 64, rgb=True)
    assert torch.equal(*(VMAF(model=model)(noisy(clean, 5), clean) for model in ("v1", path)))
    changed = json.loads(path.read_text())
    changed["model_dict"]["feature_opts_dicts"][0]["cambi_topk"] = 0.1
    (tmp_path / "own.json").write_text(json.dumps(changed))
    with pytest.raises(ValueError, match="cambi_topk"):
        VMAF(model=tmp_path / "own.json")
