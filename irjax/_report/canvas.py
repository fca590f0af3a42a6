"""What all pictures and pages share."""

import base64
import html
import io
from collections.abc import Callable
from typing import Any

from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import ScalarFormatter

from irjax._report.phrases import is_a_time, singular
from irjax._report.tables import printable

BLUE, ORANGE, GREY = "#0072B2", "#D55E00", "#444444"
COLOURS = (BLUE, ORANGE, "#009E73", "#CC79A7", "#E69F00", "#882255")  # which colour-blind readers can tell apart
_WRITTEN_OUT = (-5, 7)  # the powers of ten between which ticks need no exponent
_TIME_LABELS = ("further time", "age at replacement", "further life at replacement")
_STYLE = """
body { font: 15px/1.5 system-ui, sans-serif; color: #222; max-width: 64rem; margin: 2rem auto; padding: 0 1rem; }
h3 { margin: 1.6rem 0 .4rem; font-size: 1rem; }
table { border-collapse: collapse; font-variant-numeric: tabular-nums; }
th, td { padding: .2rem .8rem; text-align: left; border-bottom: 1px solid #ddd; }
th { border-color: #444; }
.number { text-align: right; white-space: nowrap; }
.wide { overflow-x: auto; background: linear-gradient(to left, #fff 50%, #fff0) right / 3rem 100% no-repeat local,
  linear-gradient(to left, #0005, #0000) right / 1.2rem 100% no-repeat; } /* a shadow while there is more to scroll */
.note { color: #555; font-size: .9rem; margin: .3rem 0; }
.warning { background: #fff3e0; border-left: 4px solid #D55E00; padding: .1rem 1rem; }
.summary { font-size: 1.1rem; margin-bottom: 1.5rem; }
.summary p { margin: .4rem 0; }
.warning + .warning { margin-top: .5rem; }
.gallery { display: grid; grid-template-columns: repeat(auto-fill, minmax(min(100%, 26rem), 1fr)); gap: 1.5rem; }
.gallery { margin-top: 1.5rem; }
details { margin-top: 2rem; color: #444; }
summary { cursor: pointer; font-weight: 600; }
figure { margin: 0; }
figcaption { color: #555; font-size: .9rem; }
img { zoom: .68; max-width: 100%; vertical-align: top; }
figure img { zoom: 1; width: 100%; }
h1 { font-size: 1.6rem; line-height: 1.25; }
h2.group { border-top: 2px solid #444; margin-top: 3rem; padding-top: 1rem; }
h1, h2, p { overflow-wrap: anywhere; }
@media (max-width: 30rem) { th, td { padding: .2rem .4rem; font-size: .85rem; } th.number { white-space: normal; } }
"""


def axes_for(ax: Axes | None, title: str, xlabel: str, ylabel: str) -> Axes:
    if ax is None:
        import matplotlib.pyplot as plt

        ax = plt.subplots(figsize=(6, 4), layout="constrained")[1]
    ax.set(title=literal(title), xlabel=literal(xlabel), ylabel=literal(ylabel))
    ax.spines[["top", "right"]].set_visible(False)
    ax.grid(alpha=0.25)
    for axis in (ax.xaxis, ax.yaxis):
        if isinstance(formatter := axis.get_major_formatter(), ScalarFormatter):
            formatter.set_powerlimits(_WRITTEN_OUT)
            formatter.set_useOffset(False)
    return ax


def name_unit(ax: Axes, unit: str) -> None:
    """Put the unit of time into each label that is in it."""
    for axis in (ax.xaxis, ax.yaxis):
        label = axis.get_label_text().replace("per unit of time", f"per {singular(unit)}")
        axis.set_label_text(f"{label} ({unit})" if is_a_time(label) or label in _TIME_LABELS else label)


def literal(text: str) -> str:
    """Text with no control characters, which Matplotlib will not read as mathematics, nor hide from a legend."""
    return "\n".join(map(printable, text.split("\n"))).replace("$", r"\$").replace("_", "\u200b_", text.startswith("_"))


def png(draw: Callable[[Any], Any], rows: int = 1, columns: int = 1) -> bytes:
    """A picture drawn off screen. `draw` receives its panels as a flat array."""
    figure = Figure(figsize=(5.4, 3.7) if rows == columns == 1 else (5 * columns, 3.4 * rows), layout="constrained")
    draw(figure.subplots(rows, columns, squeeze=False).ravel())
    stream = io.BytesIO()
    figure.savefig(stream, format="png", dpi=135 if rows == columns == 1 else 120)
    return stream.getvalue()


def image(picture: bytes, description: str) -> str:
    source = f"data:image/png;base64,{base64.b64encode(picture).decode()}"
    return f'<img alt="{html.escape(description)}" src="{source}">'


def page(title: str, parts: list[str]) -> str:
    """A self-contained page from pieces of HTML."""
    return (
        '<!doctype html>\n<html lang="en"><head><meta charset="utf-8">'
        '<meta name="viewport" content="width=device-width, initial-scale=1">'
        f"<title>{html.escape(title)}</title><style>{_STYLE}</style></head>\n"
        f"<body><h1>{html.escape(title)}</h1>\n" + "\n".join(parts) + "\n</body></html>\n"
    )
