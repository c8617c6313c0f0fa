"""Generated encodes with their references, in any layout, for the comparisons with oracles."""

from fractions import Fraction

import av

from tests.material import noisy, scene
from torchvqa.synth import distort


def stored_rgb(path, clip, layout, *, rate=25, options=None, **tags):
    """As FFV1, or as VP9 if it gets options."""
    with av.open(path, "w") as container:
        stream = container.add_stream("libvpx-vp9" if options else "ffv1", rate, options=options)
        stream.width, stream.height, stream.pix_fmt = clip.shape[3], clip.shape[2], layout
        for name, value in tags.items():
            setattr(stream.codec_context, name, value)
        for index, rgb in enumerate((clip.clamp(0, 1) * 65535).permute(0, 2, 3, 1).numpy()):
            frame = av.VideoFrame.from_ndarray(rgb.astype("<u2", order="C"), format="rgb48le")
            frame = frame.reformat(format=layout)
            frame.pts, frame.time_base = index, Fraction(1, rate)
            container.mux(stream.encode(frame))
        container.mux(stream.encode())
    return path


def encoded_pair(folder, size, layout, *, crf=40, frames=5, damage=None, **others):
    """A VP9 encode and its source, which is dark enough for bands to show, and has some grain."""
    clean = noisy(0.7 * scene(frames, size[1], size[0], rgb=True), 2)
    options = {"crf": str(crf), "b": "0", "deadline": "realtime", "cpu-used": "8"}
    video = distort(clean, damage) if damage else clean
    return (
        stored_rgb(folder / "video.mkv", video, layout, options=options, **others),
        stored_rgb(folder / "reference.mkv", clean, layout, **others),
    )
