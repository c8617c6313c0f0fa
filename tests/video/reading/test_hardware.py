"""Hardware decoding: the request, the way back to software, and the layouts that it gives."""

import av
import numpy as np
import pytest
from av.codec.hwaccel import hwdevices_available

import torchvqa
from torchvqa import Reading
from torchvqa.video.reading import containers, hardware
from torchvqa.video.reading.pixels import PixelReader

needs_a_kind = pytest.mark.skipif(not hwdevices_available(), reason="this PyAV offers none")


def test_a_kind_that_pyav_lacks_is_wrong_usage(pair, run):
    result = run("score", pair[0], "--hwaccel", "abacus")
    assert result.exit_code == 2
    assert "this PyAV offers" in result.stderr


@needs_a_kind
def test_a_missing_device_costs_a_warning_and_no_score(pair):
    request = f"{hwdevices_available()[0]}:99"
    plain, asked = (
        torchvqa.score(pair[0], "psnr", reference=pair[1], reading=reading)
        for reading in (Reading(), Reading(hwaccel=request))
    )
    assert (asked.scores, asked.settings) == (plain.scores, plain.settings)
    assert [f"decoded in software: no {request}" in w for w in asked.warnings] == [True, True]


@needs_a_kind
def test_a_device_that_opens_is_handed_to_pyav(pair, monkeypatch):
    given, start = [], av.open

    def open_in_software(*arguments, **options):
        if "hwaccel" in options:
            given.append(options.pop("hwaccel"))
        return start(*arguments, **options)

    monkeypatch.setattr(hardware, "_opens", lambda request: True)
    monkeypatch.setattr(containers.av, "open", open_in_software)
    with pytest.warns(UserWarning, match="decoded in software"):
        torchvqa.read_video(pair[0], reading=Reading(hwaccel=hwdevices_available()[0]))
    assert [settings.allow_software_fallback for settings in given] == [True]


@pytest.mark.parametrize(
    ("layout", "dtype", "unit", "shift"), [("nv12", np.uint8, 1, 0), ("p010le", np.uint16, 4, 6)]
)
def test_the_layouts_of_hardware_decoders_read_exactly(layout, dtype, unit, shift):
    codes = np.random.default_rng(0).integers(16 * unit, 235 * unit, (32, 64)).astype(dtype)
    frame = av.VideoFrame(64, 32, layout)
    frame.planes[0].update((codes << shift).tobytes())
    frame.planes[1].update(np.full((16, 64), 128 * unit << shift, dtype).tobytes())
    levels = PixelReader(frame).read([frame]).to_float()[0, 0] * 255
    np.testing.assert_allclose(levels, codes / unit, atol=1e-4)
