import numpy as np

from tests.material import store_luma


def test_one_clip_of_each_kind_is_picked_and_a_broken_file_costs_only_itself(run, tmp_path):
    rng = np.random.default_rng(0)
    for detail in (12, 40, 120):
        for motion in ("still", "fresh"):
            for copy in range(2):
                clip = rng.integers(60, 60 + detail, (4, 64, 64), dtype=np.uint8)
                clip = clip if motion == "fresh" else clip[[0] * 4]
                store_luma(tmp_path / f"{detail}_{motion}_{copy}.mkv", clip)
    (tmp_path / "broken.mp4").write_text("no video")
    result = run("pick", tmp_path, "--names")
    assert len({line[: -len("0.mkv")] for line in result.stdout.splitlines()}) == 6
    assert result.exit_code == 1
    assert "broken.mp4" in result.stderr
    assert "P / I" in run("pick", tmp_path / "12_*", "-n", 2, "--frames", 2).stdout
    assert "cannot pick 6 of 4" in run("pick", tmp_path / "12_*").stderr
