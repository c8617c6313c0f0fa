import bjontegaard
import numpy as np
import pytest
from scipy.spatial import ConvexHull

from torchvqa.evaluation import bd_rate, rate_curves


@pytest.mark.parametrize("seed", range(10))
def test_it_is_the_published_implementations(seed):
    rng = np.random.default_rng(seed)
    curves = [
        (np.cumprod(rng.uniform(1.3, 3, n)) * 100, 60 + np.cumsum(rng.uniform(2, 9, n)))
        for n in rng.integers(4, 8, 2)
    ]
    expected = bjontegaard.bd_rate(
        *curves[0], *curves[1], "pchip", require_matching_points=False, min_overlap=0
    )
    assert bd_rate(*curves[0], *curves[1]) == pytest.approx(expected, abs=1e-9)
    assert bd_rate(
        curves[0][0][::-1], -curves[0][1][::-1], curves[1][0], -curves[1][1]
    ) == pytest.approx(expected)


@pytest.mark.parametrize(
    ("rates", "scores", "cause"),
    [
        ([1, 2], [40, 50], "do not overlap: the anchor scores 30 to 40, and the other 40 to 50"),
        ([1, 2, 3], [31, 38, 35], "rise strictly"),
        ([1], [35], "at least 2"),
        ([0, 1], [31, 35], "positive"),
    ],
)
def test_curves_that_cannot_be_compared_are_refused(rates, scores, cause):
    with pytest.raises(ValueError, match=cause):
        bd_rate([1, 2], [30, 40], rates, scores)


def records(points, model="0.6.1"):
    settings = {"metrics": {"vmaf": {"name": "vmaf", "model": model}}}
    shared = {"path": "a", "reference": "s", "status": "ok", "frames": 9, "settings": settings}
    return [shared | {"bitrate": rate, "scores": {"vmaf": score}} for rate, score in points]


def test_an_encode_that_a_cheaper_one_beats_is_left_out():
    anchor = [(100, 50), (200, 70), (400, 80), (800, 85)]
    halved = [(rate / 2, score) for rate, score in anchor]
    (curves,) = rate_curves({"a": records(anchor), "b": records([*halved, (300, 75)])}, "vmaf")
    assert curves.bd_rates == pytest.approx({"b": -50})
    assert curves.warnings == [
        "1 of b's encodes score no better than a cheaper one, and were left out"
    ]
    with pytest.raises(ValueError, match="different settings"):
        rate_curves({"a": records(anchor), "b": records(halved, "neg")}, "vmaf")
    with pytest.raises(ValueError, match="has no bitrate"):
        rate_curves({"a": records(anchor), "b": records([(None, 1)])}, "vmaf")


def test_few_points_and_little_overlap_are_warned_of():
    anchor = records([(100, 50), (200, 60), (400, 70), (800, 80)])
    (curves,) = rate_curves({"a": anchor, "b": records([(300, 70), (900, 90)])}, "vmaf")
    assert curves.warnings == [
        "b has only 2 points, and 4 or more are usual",
        "b and a overlap on only 25% of their scores",
    ]


def test_bd_rate_itself_warns_of_little_overlap():
    with pytest.warns(UserWarning, match="overlap on only 10% "):
        bd_rate([1, 2], [30, 35], [1, 2], [34, 40])


def ladder(efficiency, sign=1):
    """Curves that level off, lower and sooner for fewer lines, as real ones do."""
    rungs = []
    for height, top in ((360, 70), (720, 88), (1080, 99)):
        rates = height**1.5 * np.geomspace(4, 300, 6)
        scores = sign * top * (1 - np.exp(-efficiency * rates / (30 * height**1.7)))
        for record in records(zip(rates, scores, strict=True)):
            rungs.append(record | {"width": height, "height": height, "path": str(len(rungs))})
    return rungs


@pytest.mark.parametrize("sign", [1, -1])
def test_several_resolutions_are_compared_by_their_convex_hulls(sign):
    encoders, hulls = {"a": ladder(1, sign), "b": ladder(1.5, sign)}, {}
    for name, rungs in encoders.items():
        points = np.array([(r["bitrate"], sign * r["scores"]["vmaf"]) for r in rungs])
        corner = [points[:, 0].max(), points[:, 1].min() - 1]
        on_hull = set(ConvexHull([*points, corner]).vertices) - {len(points)}
        hulls[name] = sorted(on_hull, key=lambda index: points[index, 0])
        hulls[name] = [(str(index), *points[index]) for index in hulls[name]]
    (curves,) = rate_curves(encoders, "vmaf")
    assert curves.hulls == {name: [rung[0] for rung in hull] for name, hull in hulls.items()}
    assert all(4 < len(hull) < 16 for hull in hulls.values())
    columns = [[rung[i] for rung in hull] for hull in hulls.values() for i in (1, 2)]
    expected = bjontegaard.bd_rate(*columns, "pchip", require_matching_points=False)
    assert curves.bd_rates == pytest.approx({"b": expected})


def test_one_resolution_keeps_a_point_below_its_hull():
    dented = [(100, 50), (200, 52), (400, 80), (800, 85)]
    (curves,) = rate_curves({"a": records(dented), "b": records(dented)}, "vmaf")
    assert (curves.fronts["a"], curves.hulls) == (dented, {})
