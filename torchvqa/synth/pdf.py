"""A page that holds one grey picture. Pillow would store it as JPEG, which spoils a test chart."""

import zlib

import numpy as np


def one_picture_pdf(levels: np.ndarray, dpi: float, caption: str) -> bytes:
    """``(H, W)`` bytes fill the page, losslessly. The caption is ASCII, at the bottom left."""
    rows, columns = levels.shape
    width, height = (f"{side * 72 / dpi:.3f}" for side in (columns, rows))
    em = rows * 72 / dpi / 90
    drawing = (
        f"q {width} 0 0 {height} 0 0 cm /Picture Do Q "
        f"BT /Text {em:.2f} Tf {4 * em:.2f} {2 * em:.2f} Td <{caption.encode().hex()}> Tj ET"
    )
    objects = [
        b"<< /Type /Catalog /Pages 2 0 R /ViewerPreferences << /PrintScaling /None >> >>",
        b"<< /Type /Pages /Kids [3 0 R] /Count 1 >>",
        f"<< /Type /Page /Parent 2 0 R /MediaBox [0 0 {width} {height}] /Contents 4 0 R /Resources "
        "<< /XObject << /Picture 5 0 R >> /Font << /Text 6 0 R >> >> >>".encode(),
        _stream("", drawing.encode()),
        _stream(
            f"/Type /XObject /Subtype /Image /Width {columns} /Height {rows} "
            "/ColorSpace /DeviceGray /BitsPerComponent 8 /Filter /FlateDecode",
            zlib.compress(levels.tobytes(), 3),
        ),
        b"<< /Type /Font /Subtype /Type1 /BaseFont /Helvetica >>",
    ]
    file, index = bytearray(b"%PDF-1.6\n%\xe2\xe3\xcf\xd3\n"), "0000000000 65535 f \n"
    for number, body in enumerate(objects, start=1):
        index += f"{len(file):010} 00000 n \n"
        file += b"%d 0 obj\n%b\nendobj\n" % (number, body)
    size = len(objects) + 1
    trailer = f"trailer\n<< /Size {size} /Root 1 0 R >>\nstartxref\n{len(file)}\n%%EOF\n"
    return bytes(file) + f"xref\n0 {size}\n{index}{trailer}".encode()


def _stream(entries: str, data: bytes) -> bytes:
    return f"<< {entries} /Length {len(data)} >>\nstream\n".encode() + data + b"\nendstream"
