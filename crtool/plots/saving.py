"""Figures as the bytes of a picture."""

import io
import warnings
from collections.abc import Iterable

from matplotlib import rc_context
from matplotlib.figure import Figure
from PIL import Image

_FRAME_MILLISECONDS = 700


def picture(figure: Figure, form: str, dpi: int = 150) -> bytes:
    buffer = io.BytesIO()
    with rc_context({"pdf.fonttype": 42}), warnings.catch_warnings():  # journals refuse Type 3 fonts
        warnings.filterwarnings("ignore", "Glyph .* missing")  # the figure shows it, as a box
        figure.savefig(buffer, format=form, dpi=dpi)
    return buffer.getvalue()


def animation(frames: Iterable[Figure]) -> bytes:
    images = [
        Image.open(io.BytesIO(picture(figure, "png", dpi=80))).convert("RGB").quantize(64)
        for figure in frames
    ]
    durations = [_FRAME_MILLISECONDS] * (len(images) - 1) + [3 * _FRAME_MILLISECONDS]
    buffer = io.BytesIO()
    images[0].save(buffer, "GIF", save_all=True, append_images=images[1:], duration=durations, loop=0)
    return buffer.getvalue()
