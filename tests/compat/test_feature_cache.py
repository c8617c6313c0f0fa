"""Cached features from before files were paired by their pictures, and libvmaf on such pairs."""

import json

import numpy as np

import torchvqa
from tests.material import levels, store_luma
from torchvqa.evaluation import FeatureCache, measure_table
from torchvqa.tables.score_tables import read_scores


def make_table(folder):
    clip = levels(16)
    store_luma(folder / "reference.mkv", clip, colorspace=1)
    store_luma(folder / "same.mkv", clip)
    store_luma(folder / "dropped.mkv", np.delete(clip, 7, 0))
    store_luma(folder / "bars.mkv", np.pad(clip, ((0, 0), (16, 16), (0, 0)), constant_values=16))
    store_luma(folder / "matrix.mkv", clip, colorspace=6)
    store_luma(folder / "hdr.mkv", clip // 2 + 40, color_trc=18)
    names = ("same", "dropped", "bars", "matrix", "hdr")
    lines = [f"{name}.mkv,reference.mkv,{i}" for i, name in enumerate(names)]
    (folder / "scores.csv").write_text("\n".join(["video,reference,mos", *lines]))
    return read_scores(folder / "scores.csv")


def test_old_entries_are_measured_again_only_where_they_would_differ(tmp_path):
    table, cache = make_table(tmp_path), FeatureCache(tmp_path / "cache")
    metrics = [torchvqa.PSNR(), torchvqa.Noise()]
    measure_table(table, metrics, cache=cache)
    for entry in cache.folder.iterdir():
        record = json.loads(entry.read_text())
        features = dict.fromkeys(record["features"], -1)
        entry.write_text(json.dumps({"format_version": 1, "features": features, "warnings": []}))
    paired, alone = measure_table(table, metrics, cache=cache).features
    assert (paired["psnr"] == -1).tolist() == [True, False, False, False, False]
    assert (next(iter(alone.values())) == -1).tolist() == [True, True, True, True, False]
    assert all(map(cache.is_current, cache.folder.iterdir()))


def test_entries_from_before_lost_tags_were_noticed(tmp_path):
    table, cache = make_table(tmp_path), FeatureCache(tmp_path / "cache")
    measure_table(table, [torchvqa.PSNR()], cache=cache)
    for entry in cache.folder.iterdir():
        record = json.loads(entry.read_text())
        features = dict.fromkeys(record["features"], -1)
        entry.write_text(json.dumps(record | {"features": features, "reader": 2}))
    (paired,) = measure_table(table, [torchvqa.PSNR()], cache=cache).features
    assert (paired["psnr"] == -1).tolist() == [True, True, True, True, False]


def test_libvmaf_gets_the_same_pictures_as_other_metrics(tmp_path):
    same, dropped, bars, matrix, hdr = measure_table(make_table(tmp_path), ["vmaf"]).features[0][
        "vmaf"
    ]
    assert same == bars == matrix != hdr
    assert dropped > 97
