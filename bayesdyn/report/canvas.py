"""Panels, and their two layouts: a grid in one figure, or an image each for the report."""

import io
import math
import textwrap
import warnings
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

from matplotlib.axes import Axes
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.ticker import MaxNLocator

INK, GREY, RULE, BLUE, RED = "#1c2430", "#5d6775", "#d5dae1", "#1f63a8", "#b3261e"
# Okabe and Ito's colours, which colour-blind readers can tell apart, and two of Tol's.
COLOURS = ("#0072b2", "#d55e00", "#009e73", "#cc79a7", "#e69f00", "#56b4e9", "#882255", "#999933")
LITERAL: dict[str, Any] = {"parse_math": False, "usetex": False}  # for all of users' text
WIDTH = 3.5  # of a panel, in inches: about a phone's screen
DPI = 192


@dataclass(frozen=True)
class Panel:
    """One small plot, `height` inches tall."""

    title: str
    draw: Callable[[Axes], None]
    xlabel: str = ""
    height: float = 2.3
    vertical_axis: bool = True


@dataclass(frozen=True)
class Key:
    """An entry of a legend."""

    label: str
    colour: str
    style: Any = "solid"


@dataclass(frozen=True)
class Chart:
    """Panels that share a caption and a legend."""

    panels: Sequence[Panel]
    caption: str
    legend: Sequence[Key] = ()


class Plot(Figure):
    """A Figure that a notebook displays although pyplot knows nothing of it."""

    def _repr_png_(self) -> bytes:
        buffer = io.BytesIO()
        self.savefig(buffer, format="png", dpi=110)
        return buffer.getvalue()


def grid(chart: Chart) -> Figure:
    """All panels in one figure, under the caption and the legend."""
    count = len(chart.panels)
    columns = max(1, count if count < 4 else 2 if count == 4 else 3 if count <= 18 else 4)
    rows = math.ceil(count / columns)
    width = max(WIDTH * columns, 5.5)
    height = max([panel.height for panel in chart.panels] + [2.8 if count == 1 else 0])
    caption = textwrap.fill(chart.caption, int(width * 14))
    longest = max((len(shorten(key.label, 40)) for key in chart.legend), default=0)
    across = max(1, int(width / (0.7 + 0.07 * longest)))
    margins = 0.2 * (caption.count("\n") + 2 + math.ceil(len(chart.legend) / across))
    figure = Plot(figsize=(width, rows * height + margins))
    figure.set_layout_engine("constrained", w_pad=0.14, h_pad=0.06)
    figure.suptitle(caption, fontsize=9, color=GREY, **LITERAL)
    for i, panel in enumerate(chart.panels):
        _draw(panel, figure.add_subplot(rows, columns, i + 1))
    if chart.legend:
        legend = figure.legend(
            [Line2D([], [], color=key.colour, linestyle=key.style) for key in chart.legend],
            ["label"] * len(chart.legend),
            loc="outside lower center",
            ncols=across,
            frameon=False,
            fontsize=9,
        )
        for text, key in zip(legend.get_texts(), chart.legend, strict=True):
            text.set(text=shorten(key.label, 40), **LITERAL)
    return figure


def image(panel: Panel) -> bytes:
    """One panel as a PNG without its title. Fixed margins spare the cost of a layout pass."""
    height = panel.height - 0.2
    left, bottom = 0.58 if panel.vertical_axis else 0.2, 0.46 if panel.xlabel else 0.34
    figure = Figure(figsize=(WIDTH, height), dpi=DPI, facecolor="white")
    figure.set_layout_engine("none")
    box = (left / WIDTH, bottom / height, 1 - (left + 0.2) / WIDTH, 1 - (bottom + 0.16) / height)
    _draw(panel, figure.add_axes(box), titled=False)
    buffer = io.BytesIO()
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing")  # the page has every label as text
        FigureCanvasAgg(figure).print_png(buffer, metadata={"Software": None})
    return buffer.getvalue()


def _draw(panel: Panel, axes: Axes, titled: bool = True) -> None:
    axes.set_facecolor("white")
    axes.spines[["top", "right"]].set_visible(False)
    axes.spines[["left", "bottom"]].set_color(RULE)
    axes.tick_params(labelsize=8.5, color=RULE, labelcolor=GREY, length=3)
    axes.ticklabel_format(scilimits=(-3, 5), useOffset=False)
    for axis in (axes.xaxis, axes.yaxis):
        axis.set_major_locator(MaxNLocator(4, steps=[1, 2, 2.5, 5, 10]))
        axis.get_offset_text().set(fontsize=8.5, color=GREY)
    if not panel.vertical_axis:
        axes.set_yticks([])
        axes.spines["left"].set_visible(False)
    if titled and panel.title:
        axes.set_title(shorten(panel.title, 40), loc="left", fontsize=10, color=INK, **LITERAL)
    if panel.xlabel:
        axes.set_xlabel(shorten(panel.xlabel, 60), fontsize=8.5, color=GREY, labelpad=2, **LITERAL)
    panel.draw(axes)


def shorten(label: object, length: int) -> str:
    """A label on one line, cut in the middle since labels tend to differ at their ends."""
    text = " ".join("".join(c if c.isprintable() else " " for c in str(label)).split())
    if len(text) <= length:
        return text
    return text[: length // 2] + "…" + text[length // 2 + 1 - length :]


def number(value: float, digits: int = 4) -> str:
    """A number to `digits` significant digits, in full up to a trillion."""
    if math.isnan(value):
        return "–"
    if 10 ** (digits - 1) <= abs(value) < 1e12:
        return f"{value:,.0f}"
    return f"{value + 0.0:.{digits}g}"


def percent(prob: float) -> str:
    return f"{100 * prob:.4g}%"


def left_out(shown: int, total: int, what: str) -> str:
    """A sentence to end a caption with, if not everything is shown."""
    if shown >= total:
        return ""
    return f" The first {shown:,} of {total:,} {what} are shown ({total - shown:,} left out)."
