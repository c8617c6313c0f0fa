"""What people who come from libvmaf expect: its log, its pooling, its models and its sizes."""

import json
import warnings
from collections import Counter
from xml.etree import ElementTree

import av
import numpy as np
import pytest
import torch

from tests.material import DATA, in_8_bits, levels, needs_data, noisy, scene, store_luma
from torchvqa import VMAF, Reading, create, read_video, score
from torchvqa.metrics.vmaf import parts, streaming
from torchvqa.video.libvmaf import frame_logs, frame_vmaf
from torchvqa.video.writing.pictures import Picture

BOTH = "version=vmaf_v0.6.1:name=vmaf|version=vmaf_v0.6.1neg:name=vmaf_neg"


def pictures(path, **options):
    return map(Picture.from_tensor, read_video(path, **options))


@pytest.fixture(scope="module")
def files(tmp_path_factory):
    folder, clean = tmp_path_factory.mktemp("libvmaf"), levels(6)
    sharpened = (1.3 * (clean - 125.0) + 125).clip(16, 235).astype(np.uint8)
    return store_luma(folder / "a.mkv", sharpened, crf=34), store_luma(folder / "b.mkv", clean)


def test_the_log_has_libvmafs_names_and_values(files, run, tmp_path):
    words = "score", files[0], "-r", files[1], "-m", "vmaf,vmaf_neg", "--format", "libvmaf"
    log = json.loads(run(*words).stdout)
    expected = frame_logs(*map(pictures, files), threads=1, model=BOTH)
    assert list(log) == ["version", "fps", "frames", "pooled_metrics", "aggregate_metrics"]
    assert [frame["frameNum"] for frame in log["frames"]] == list(range(6))
    for frame, theirs in zip(log["frames"], expected, strict=True):
        theirs["integer_motion"] = theirs["VMAF_integer_feature_motion_sad_score"]
        assert len(frame["metrics"]) == 22
        for name, value in frame["metrics"].items():
            assert value == pytest.approx(theirs[name], abs=0.05 if "vmaf" in name else 3e-3), name
    scores = np.array([frame["vmaf_neg"] for frame in expected])
    pooled = scores.min(), scores.max(), scores.mean(), 1 / np.mean(1 / (scores + 1)) - 1
    assert log["pooled_metrics"]["vmaf_neg"] == pytest.approx(
        dict(zip(("min", "max", "mean", "harmonic_mean"), pooled, strict=True)), abs=0.05
    )

    run(*words, "-o", tmp_path / "log.xml")
    root = ElementTree.parse(tmp_path / "log.xml").getroot()
    assert root.find("params").attrib == {"qualityWidth": "128", "qualityHeight": "96"}
    values = [float(frame.get("vmaf")) for frame in root.iterfind("frames/frame")]
    assert values == [frame["metrics"]["vmaf"] for frame in log["frames"]]
    mean = root.find("pooled_metrics/metric[@name='vmaf']").get("mean")
    assert float(mean) == log["pooled_metrics"]["vmaf"]["mean"]
    assert "one video and its reference" in run(*words, files[1]).stderr


def test_both_models_share_one_pass_and_keep_their_scores(files, monkeypatch):
    alone = [score(files[0], VMAF(model=m), reference=files[1]) for m in ("0.6.1", "neg", "4k_neg")]
    calls = Counter()
    for module, name in ((parts, "decimated"), (streaming, "motion")):
        own = getattr(module, name)
        monkeypatch.setattr(
            module, name, lambda *a, own=own, name=name, **k: calls.update([name]) or own(*a, **k)
        )
    score(files[0], "vmaf", reference=files[1], chunk_frames=4)
    once = calls.copy()
    metrics = ["vmaf", "vmaf_neg", create("vmaf_neg", model="4k_neg")]
    result = score(files[0], metrics, reference=files[1], chunk_frames=4)
    assert calls == once + once
    expected = [each.scores["vmaf"] for each in alone]
    assert list(result.scores.values()) == pytest.approx(expected, abs=1e-3)
    assert expected[0] > expected[1] + 3
    theirs = frame_vmaf(*map(pictures, files), model="version=vmaf_4k_v0.6.1neg")
    assert expected[2] == pytest.approx(np.mean(theirs), abs=0.05)


@needs_data
def test_a_bootstrap_models_interval_is_that_of_libvmafs_members(files, tmp_path, run):
    path, members = DATA / "vmaf/vmaf_b_v0.6.3.json", []
    for model in json.loads(path.read_text()).values():
        model["model_dict"]["model_type"] = "LIBSVMNUSVR"
        (single := tmp_path / "single.json").write_text(json.dumps(model))
        members.append(frame_vmaf(*map(pictures, files), threads=1, model=f"path={single}"))
    main, *members = np.array(members)
    low, high = np.percentile(members, (2.5, 97.5), axis=0)
    expected = {"vmaf": main, "vmaf_ci_p95_lo": low, "vmaf_ci_p95_hi": high}
    expected |= {"vmaf_bagging": np.mean(members, 0), "vmaf_stddev": np.std(members, 0)}
    for model in ("bootstrap", path):
        rows = score(files[0], VMAF(model=model), reference=files[1]).per_frame["vmaf"]
        for name, values in expected.items():
            assert rows[name].tolist() == pytest.approx(values, abs=0.05), name


def test_the_interval_has_columns(files, run):
    result = run("score", files[0], "-r", files[1], "-m", "vmaf", "--set", "vmaf.model=bootstrap")
    row = dict(zip(*(line.split() for line in result.stdout.splitlines()), strict=True))
    assert float(row["vmaf_ci_p95_lo"]) < float(row["vmaf"]) < float(row["vmaf_ci_p95_hi"])


def test_the_harmonic_mean_survives_a_frame_that_scores_0(tmp_path):
    clean = np.random.default_rng(0).integers(16, 235, (1, 96, 128), np.uint8).repeat(5, 0)
    broken = clean.copy()
    broken[2] = 125
    files = store_luma(tmp_path / "a.mkv", broken), store_luma(tmp_path / "b.mkv", clean)
    result = score(files[0], ["vmaf", "psnr"], reference=files[1], reading=Reading(pair="order"))
    vmaf, psnr = (curve.double().numpy() for curve in result.curves.values())
    assert vmaf.min() < 5
    assert result.pooled("harmonic") == pytest.approx(
        {"vmaf": 1 / np.mean(1 / (vmaf + 1)) - 1, "psnr": 1 / np.mean(1 / psnr)}
    )


@pytest.mark.parametrize(
    ("model", "size", "advice"),
    [
        ("0.6.1", (1920, 800), None),
        ("0.6.1", (1080, 1920), None),
        ("4k", (3840, 2160), None),
        ("0.6.1", (1280, 720), "--scale 1920x1080"),
        ("neg", (480, 640), "--scale 1080x1440"),
        ("0.6.1", (3840, 2160), "or use a 4k model"),
        ("4k_neg", (1920, 1080), "--scale 3840x2160"),
    ],
)
def test_a_size_far_from_the_models_gets_a_warning(files, model, size, advice):
    reading = Reading(scale=size, frames=1)
    _, *warned = score(files[0], VMAF(model=model), reference=files[1], reading=reading).warnings
    assert [advice in text for text in warned] == [True] * bool(advice)


def test_scale_scales_both_files_for_every_metric(files, tmp_path):
    scaled = []
    for file in files:
        with av.open(file) as container:
            flags = av.video.reformatter.Interpolation
            how = flags.BICUBIC | flags.ACCURATE_RND
            frames = [f.reformat(320, 240, interpolation=how) for f in container.decode(video=0)]
        scaled.append(store_luma(tmp_path / file.name, [f.to_ndarray()[:240] for f in frames]))
    metrics, reading = ["vmaf", "dct", create("psnr", channels="yuv")], Reading(scale=(320, 240))
    result = score(files[0], metrics, reference=files[1], reading=reading)
    assert result.scores == pytest.approx(score(scaled[0], metrics, reference=scaled[1]).scores)
    assert (result.width, result.compared_size) == (128, (320, 240))
    assert read_video(files[0], reading=reading).equal(read_video(scaled[0]))


def test_full_range_says_which_flag_gives_libvmafs_score(tmp_path):
    clean = levels(3)
    video = store_luma(tmp_path / "a.mkv", clean, crf=34, full_range=True)
    reference = store_luma(tmp_path / "b.mkv", clean, full_range=True)
    theirs = np.mean(frame_vmaf(*(pictures(f, coded_luma=True) for f in (video, reference))))
    mapped, coded = (score(video, "vmaf", reference=reference, coded_luma=c) for c in (False, True))
    assert coded.scores["vmaf"] == pytest.approx(theirs, abs=0.05)
    assert abs(mapped.scores["vmaf"] - theirs) > 0.1
    assert ["--coded-luma" in " ".join(each.warnings) for each in (mapped, coded)] == [True, False]


def test_only_the_unnamed_model_warns_as_a_loss_and_only_once():
    reference = in_8_bits(scene(2, 64, 64))
    video, metric = noisy(reference, 5), create("vmaf")
    with pytest.warns(UserWarning, match='model="neg"'):
        loss = metric.loss(video, reference)
    with warnings.catch_warnings(action="error"):
        assert metric.loss(video, reference) == VMAF(model="0.6.1").loss(video, reference) == loss
        assert torch.isfinite(create("vmaf_neg").loss(video, reference))
