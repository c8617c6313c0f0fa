"""Generated encodes with their references, in any layout, for the comparisons with oracles."""

from fractions import Fraction

import av

from tests.material import noisy, scene
from torchvqa.synth import Damage, distort


def stored_rgb(path, clip, layout, *, rate=25, **tags):
    """Losslessly, but for the conversion to that layout."""
    with av.open(path, "w") as container:
        stream = container.add_stream("ffv1", rate)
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


def encoded_pair(folder, size, layout, *, level=30, frames=5, **others):
    """What H.264 makes of a source that has some grain, and is dark enough for bands to show."""
    clean = noisy(0.7 * scene(frames, size[1], size[0], rgb=True), 2)
    clips = {"video.mkv": distort(clean, Damage(level=level)), "reference.mkv": clean}
    return [stored_rgb(folder / name, clip, layout, **others) for name, clip in clips.items()]
