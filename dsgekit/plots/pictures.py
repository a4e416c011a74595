"""Finished figures as files, at a fraction of the cost of `savefig`."""

import struct
import zlib
from pathlib import Path

import matplotlib
import numpy as np
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure
from numpy.typing import NDArray

from dsgekit.errors import OptionError
from dsgekit.plots.layout import without_collection
from dsgekit.plots.margins import measure_sparingly

_COMPRESSION = 3  # the last of zlib's quick levels: the next takes twice as long


def _encode(pixels: NDArray[np.uint8], dpi: float) -> bytes:
    """RGBA as a PNG file. Its filters would take most of the time, and shrink no plot."""

    def chunk(kind: bytes, content: bytes) -> bytes:
        check = zlib.crc32(content, zlib.crc32(kind))
        return struct.pack(">I", len(content)) + kind + content + struct.pack(">I", check)

    (height, width, _), per_metre = pixels.shape, round(dpi / 0.0254)
    rows = np.zeros((height, 1 + 4 * width), np.uint8)
    rows[:, 1:] = pixels.reshape(height, -1)
    return (
        b"\x89PNG\r\n\x1a\n"
        + chunk(b"IHDR", struct.pack(">IIBBBBB", width, height, 8, 6, 0, 0, 0))
        + chunk(b"pHYs", struct.pack(">IIB", per_metre, per_metre, 1))
        + chunk(b"IDAT", zlib.compress(rows.data, _COMPRESSION))
        + chunk(b"IEND", b"")
    )


def png(figure: Figure, dpi: float | None = None) -> bytes:
    """`savefig` would draw the figure twice. It must get no more labels afterwards."""
    figure.set_dpi(dpi or figure.dpi)
    canvas = figure.canvas
    if not isinstance(canvas, FigureCanvasAgg):
        canvas = FigureCanvasAgg(figure)
    with without_collection():
        measure_sparingly(figure)
        canvas.draw()
    return _encode(np.asarray(canvas.buffer_rgba()), figure.dpi)


def save(figure: Figure, path: Path) -> None:
    if path.suffix.lower() not in (".png", ".pdf", ".svg"):
        raise OptionError(
            f"Cannot save a plot as '{path.name}'. End the name in .png, .pdf or .svg."
        )
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        if path.suffix.lower() == ".png":
            path.write_bytes(png(figure))
            return
        # Journals ask for TrueType fonts.
        with matplotlib.rc_context({"pdf.fonttype": 42}):
            figure.savefig(path)
    except OSError as error:
        raise OptionError(f"Cannot write {path}: {error.strerror}.") from None
