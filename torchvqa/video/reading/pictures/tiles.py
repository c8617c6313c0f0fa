"""HEIC and AVIF pictures that are stored as a grid of tiles, as phones store them.

A library puts the picture together, but gives only rounded RGB. FFmpeg gives the exact samples of
each tile, but not their places. So its tiles are laid out in rows, and are used if they then show
what the library does.
"""

from collections.abc import Iterator
from contextlib import suppress
from itertools import islice, product

import av
import numpy as np
from av.container import InputContainer
from av.stream import Disposition

from torchvqa.errors import needs_extra
from torchvqa.storage.locations import path_of
from torchvqa.video.reading.color.profiles import unless_srgb
from torchvqa.video.reading.containers import check_frame_size
from torchvqa.video.reading.formats import Orientation, Size, Tags
from torchvqa.video.reading.frames import Frame, plane_array
from torchvqa.video.reading.pictures.album import Album

_SAME = 0.995  # The correlation of luma with a weighted sum of R, G and B.
_CHECKED = 200  # Pixels along a side.


def tiled_picture(name: str, container: InputContainer) -> Album:
    is_avif = "avif" in container.metadata.get("compatible_brands", "")
    shown = _avif(name) if is_avif else _heic(name)
    if shown.opacity() is None:
        with suppress(av.FFmpegError, ValueError):
            shown = _exact(list(_tiles(container)), shown) or shown
    return Album(iter([shown]), "av1" if is_avif else "hevc")


def _avif(name: str) -> Frame:
    from PIL import Image, ImageOps

    with path_of(name).open("rb") as file, Image.open(file, formats=["AVIF"]) as image:
        check_frame_size(name, *image.size)
        tags = Tags(profile=unless_srgb(image.info.get("icc_profile")))
        return Frame.of_pixels(np.asarray(ImageOps.exif_transpose(image)), tags=tags)


def _heic(name: str) -> Frame:
    with needs_extra("pictures", "a HEIC picture of several tiles"):
        import pillow_heif
    image = pillow_heif.open_heif(path_of(name).read_bytes(), convert_hdr_to_8bit=False)
    check_frame_size(name, *image.size)
    stated = image.info.get("nclx_profile", {})
    curve, primaries = stated.get("transfer_characteristics"), stated.get("color_primaries")
    tags = Tags(curve, primaries, profile=unless_srgb(image.info.get("icc_profile")))
    return Frame.of_pixels(np.asarray(image)[:, : image.size[0]], tags=tags)


def _tiles(container: InputContainer) -> Iterator[av.VideoFrame]:
    streams = [each for each in container.streams.video if each.disposition & Disposition.dependent]
    packets = {packet.stream_index: packet for packet in container.demux(streams) if packet.size}
    for stream in streams:
        decoder = stream.codec_context
        yield from (*decoder.decode(packets.get(stream.index)), *decoder.decode(None))


def _exact(tiles: list[av.VideoFrame], shown: Frame) -> Frame | None:
    if not tiles or not Frame(tiles[0]).format.has_planes:
        return None
    step = max(1, min(shown.format.size) // _CHECKED)
    rgb = np.atleast_3d(shown.on_host.to_ndarray())[::step, ::step, :3]
    wanted = rgb @ np.array([0.25, 0.65, 0.1][: rgb.shape[2]])
    found = {}
    for is_transposed in (False, True):
        whole = _laid_out(tiles, Orientation(is_transposed).size(*shown.format.size))
        if whole is None:
            continue
        for flips in product((False, True), repeat=2):
            frame = Frame(whole, Orientation(is_transposed, *flips), shown.tags)
            luma = frame.format.turn.apply(frame.planes[0].numpy())[::step, ::step]
            if luma.std() and wanted.std():
                found[frame] = np.corrcoef(luma.ravel(), wanted.ravel())[0, 1]
    return max(found, key=found.__getitem__) if max(found.values(), default=0) > _SAME else None


def _laid_out(tiles: list[av.VideoFrame], size: Size) -> av.VideoFrame | None:
    """The first tiles, in as many rows and columns as it takes to fill this size."""
    first = tiles[0]
    columns, rows = -(-size[0] // first.width), -(-size[1] // first.height)
    if rows * columns > len(tiles):
        return None
    whole = av.VideoFrame(*size, first.format.name)
    for name in ("color_range", "colorspace", "color_trc", "color_primaries"):
        setattr(whole, name, getattr(first, name))
    dtype = np.dtype(np.uint8 if first.format.components[0].bits == 8 else np.uint16)
    for index, plane in enumerate(whole.planes):
        parts = (plane_array(tile.planes[index], dtype) for tile in tiles)
        grid = np.block([list(islice(parts, columns)) for _ in range(rows)])
        plane_array(plane, dtype)[...] = grid[: plane.height, : plane.width]
    return whole
