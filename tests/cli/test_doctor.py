from torchvqa.kernels import dispatch
from torchvqa.metrics import PSNR


def test_it_describes_the_machine_and_checks_the_metrics(run):
    result = run("doctor", "-m", "ssim,dct", "--size", "200x176", "--device", "cpu")
    lines = {line.split()[0]: line.split()[1:] for line in result.stdout.splitlines() if line}
    assert result.exit_code == 0
    assert {"versions:", "devices:", "hardware"} <= lines.keys()
    assert (lines["kernels:"], lines["ssim"][0], lines["dct"][0]) == (["Numba"], "ok", "ok")
    assert 0.5 < float(lines["ssim"][1]) < 1


def test_a_metric_that_differs_or_raises_fails_the_run_but_not_the_others(run, monkeypatch):
    def skewed(self, features):
        return features["psnr"] + dispatch.kernels_are_on()

    monkeypatch.setattr(PSNR, "score_features", skewed)
    monkeypatch.setattr("torchvqa.DCT.measure_frames", lambda *_: 1 / 0)
    result = run("doctor", "-m", "psnr,dct,ssim", "--size", "176x176")
    assert result.exit_code == 1
    assert [line.split()[1] for line in result.stdout.splitlines()[-3:]] == [
        "FAILED",
        "FAILED",
        "ok",
    ]
    assert "psnr: its score differs" in result.stderr
    assert "dct: ZeroDivisionError" in result.stderr


def test_wrong_usage_is_named(run):
    for words, cause in ((["--size", "9x9"], "176 to 4320"), (["-m", "nope"], "unknown metric")):
        result = run("doctor", *words)
        assert (result.exit_code, cause in result.stderr) == (2, True)
