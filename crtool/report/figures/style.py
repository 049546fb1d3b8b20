"""What the figures share: a colour-blind-safe palette, panels, and labels that stay text."""

import io
import math
import textwrap
import warnings
from collections.abc import Iterable, Sequence
from itertools import pairwise
from typing import Any

from matplotlib import rc_context
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from PIL import Image

from crtool.core.arrays import Floats
from crtool.core.errors import InputError
from crtool.inference.diagnostics import duration

# Okabe and Ito's palette.
BLUE, ORANGE, GREEN, VERMILION, SKY, PURPLE = "#0072B2", "#E69F00", "#009E73", "#D55E00", "#56B4E9", "#CC79A7"
GREY, PALE = "#555555", "#DDDDDD"
SERIES = (BLUE, VERMILION, GREEN, ORANGE, PURPLE, SKY, "#000000")
MAX_PANELS = 24
MAX_FRAMES = 200
_ROUND_TIMES = (
    0.001,
    0.01,
    0.1,
    0.3,
    1,
    3,
    10,
    30,
    120,
    300,
    1800,
    7200,
    21_600,
    172_800,
    864_000,
    8_640_000,
)
_DASHES = ("-", "--", ":", "-.")
_FRAME_MILLISECONDS = 700


def label(text: object, width: int = 40) -> str:
    """A user's text as it is: no mathematics, no control characters, and cut if it would crowd the figure."""
    shown = "".join(character if character.isprintable() else " " for character in str(text))
    return (
        shown if len(shown) <= width else shown[: width // 2] + "…" + shown[-((width - 1) // 2) :]
    ).replace("$", r"\$")


def wrapped(text: str, width: int) -> str:
    return "\n".join(label(line, width) for line in textwrap.wrap(text, width)[:3])


def series(index: int) -> dict[str, Any]:
    return {"color": SERIES[index % len(SERIES)], "linestyle": _DASHES[index // len(SERIES) % len(_DASHES)]}


def panels(
    count: int = 1, columns: int = 4, size: tuple[float, float] = (4.6, 3.4), **shared: Any
) -> tuple[Figure, list[Axes]]:
    if count > MAX_PANELS:
        raise InputError(f"This figure would need {count} panels; the limit is {MAX_PANELS}.")
    columns = min(columns, count)
    rows = math.ceil(count / columns)
    figure = Figure(figsize=(size[0] * columns, size[1] * rows + 0.4), layout="constrained")
    axes = list(figure.subplots(rows, columns, squeeze=False, **shared).ravel())
    for unused in axes[count:]:
        unused.remove()
    for axis in axes[:count]:
        axis.spines[["top", "right"]].set_visible(False)
    return figure, axes[:count]


def legend_below(figure: Figure, handles: Sequence[Any], names: Sequence[str]) -> None:
    """Outside the axes, where it covers nothing."""
    columns = max(1, int(figure.get_figwidth() / (0.6 + 0.08 * max(map(len, names)))))
    figure.set_figheight(figure.get_figheight() + 0.22 * (math.ceil(len(names) / columns) - 1))
    figure.legend(handles, names, loc="outside lower center", ncols=min(columns, len(names)), frameon=False)


def legend_of(figure: Figure, axis: Axes) -> None:
    legend_below(figure, *axis.get_legend_handles_labels())


def time_axis(axis: Axes, most: int = 8) -> None:
    """A logarithmic x axis of seconds, with its ticks at round times."""
    axis.set_xscale("log")
    low, high = axis.get_xlim()
    ticks = [tick for tick in _ROUND_TIMES if low <= tick <= high]
    ticks = ticks[:: -(-len(ticks) // most)] if len(ticks) > 1 else [low, high]
    axis.set_xticks(ticks, [duration(tick) for tick in ticks])
    axis.minorticks_off()


def bar_width(values: Floats) -> float:
    return 0.8 * min((b - a for a, b in pairwise(values)), default=0.1)


def picture(figure: Figure, form: str, dpi: int = 150) -> bytes:
    buffer = io.BytesIO()
    with rc_context({"pdf.fonttype": 42}), warnings.catch_warnings():  # journals refuse Type 3 fonts
        warnings.filterwarnings("ignore", "Glyph .* missing")  # the figure shows it, as a box
        figure.savefig(buffer, format=form, dpi=dpi)
    return buffer.getvalue()


def animation(frames: Iterable[Figure]) -> bytes:
    images = [
        Image.open(io.BytesIO(picture(figure, "png", dpi=80))).convert("RGB").quantize(256)
        for figure in frames
    ]
    durations = [_FRAME_MILLISECONDS] * (len(images) - 1) + [3 * _FRAME_MILLISECONDS]
    buffer = io.BytesIO()
    images[0].save(buffer, "GIF", save_all=True, append_images=images[1:], duration=durations, loop=0)
    return buffer.getvalue()
