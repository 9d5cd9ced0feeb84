"""What the figures share."""

import re
import textwrap
from collections.abc import Hashable, Iterable, Mapping
from os.path import commonprefix
from typing import Any, Literal

import matplotlib.pyplot as plt
from matplotlib import rcParams
from matplotlib.axes import Axes
from matplotlib.container import BarContainer

from doorcrt._arrays import Floats
from doorcrt._numbers import percent
from doorcrt.plots._drawing import Drawing
from doorcrt.reading._labels import show

INK, ACCENT, GUIDE = "#1f4e79", "#d55e00", "#666666"
TINT = "#eef3f8"
# Not quite white, since a report turns text of a dark style's own white to black.
LIGHT = "#fefefe"
# Beyond this many rows or bars, their labels would collide.
MOST_LABELS = 40
# No font draws these, and most of them are not allowed in a Word file.
_UNPRINTABLE = re.compile("[\x00-\x1f\x7f-\x9f\ud800-\udfff\ufffe\uffff]")


_LEGEND_PLACES: dict[str, dict[str, Any]] = {
    "inside": {},
    "above": {"loc": "lower center", "bbox_to_anchor": (0.5, 1), "ncols": 4},
    "above left": {"loc": "lower left", "bbox_to_anchor": (0, 1)},
    "right": {"loc": "center left", "bbox_to_anchor": (1.02, 0.5)},
}


def axes(ax: Axes | None, width: float = 7.0, height: float = 4.0) -> Axes:
    """Return the user's axes, or new ones."""
    if ax is None:
        _, ax = plt.subplots(figsize=(width, height), layout="constrained")
    elif not isinstance(ax, Axes):
        raise TypeError(f"ax must be one matplotlib Axes; got {type(ax).__name__}.")
    elif isinstance(ax.figure, Drawing):
        ax.figure.set_size_inches(width, height)
    ax.spines[["top", "right"]].set_visible(False)
    return ax


def literals(labels: Iterable[object], width: int = 42) -> list[str]:
    """Shorten labels to two lines, still distinct, and never read as mathematics."""
    texts = [visible(as_text(label)) for label in labels]
    short = [_shortened(text, width) for text in texts]
    for rows in _clashes(short, texts):
        # Show how they start, and then the words from which they differ.
        shared = commonprefix([texts[row] for row in rows])  # noqa: RUF071 (not paths)
        start = max(shared.rfind(" ") + 1, len(shared) - width // 2)
        for row in rows:
            ending = _shortened(texts[row][start:], width, n_lines=1)
            short[row] = f"{shared[: min(start, width - 3)]}...\n{ending}"
    for rows in _clashes(short, texts):
        for number, row in enumerate(rows, start=1):
            short[row] += f" [{number}]"
    dollar = r"\$" if rcParams["text.parse_math"] or rcParams["text.usetex"] else "$"
    return [text.replace("$", dollar) for text in short]


def row_height(labels: Iterable[object], least: float) -> float:
    """Return the inches for a row, so that labels of two lines do not meet."""
    return 0.38 if any("\n" in text for text in literals(labels)) else least


def as_text(label: object) -> str:
    """Write a label without quotes, and a day without its time."""
    if isinstance(label, tuple):
        return ": ".join(map(as_text, label))
    return label if isinstance(label, str) else show(label).removesuffix(" 00:00:00")


def visible(text: str) -> str:
    """Write a tab or a line break as a blank, and other control characters as codes."""
    text = re.sub("[\t\n\r]", " ", text)
    return _UNPRINTABLE.sub(lambda found: ascii(found[0])[1:-1], text)


def _shortened(text: str, width: int, n_lines: int = 2) -> str:
    lines = textwrap.wrap(text, width)
    ending = "..." if len(lines) > n_lines else ""
    return "\n".join(lines[:n_lines]) + ending


def _clashes(short: list[str], texts: list[str]) -> list[list[int]]:
    """Group the rows whose different texts were shortened to one."""
    rows: dict[str, list[int]] = {}
    for row, text in enumerate(short):
        rows.setdefault(text, []).append(row)
    return [group for group in rows.values() if len({texts[r] for r in group}) > 1]


def legend(ax: Axes, place: str, *entries: Any, title: str | None = None) -> None:
    """Add a legend of the labelled artists, or of some handles and their labels."""
    where = _LEGEND_PLACES[place]
    ax.legend(
        *entries, title=title, frameon=False, fontsize=9, title_fontsize=9, **where
    )


def draw_band(ax: Axes, x: Floats, limits: Floats) -> None:
    """Draw an estimate and its confidence interval, a row of `limits` at each x."""
    estimate, low, high = limits.T
    ax.plot(x, estimate, "o-", color=INK, markersize=3, label="estimate")
    ax.fill_between(x, low, high, facecolor=INK, alpha=0.2, label="confidence interval")


def write_shares(ax: Axes, bars: BarContainer, color: str) -> None:
    """Write its percentage in each bar that has room."""
    # A figure with matplotlib's bar_label cannot be pickled, nor then could a report.
    for bar in bars:
        if bar.get_width() >= 0.045:
            x, y = bar.get_center()
            text = percent(bar.get_width(), 0)
            ax.text(x, y, text, ha="center", va="center", color=color, size=9)


def arm_names(attributes: Mapping[Hashable, Any]) -> list[str]:
    """Name the treated arm and the control arm."""
    arms = attributes.get("treated", "treatment"), attributes.get("control", "control")
    return literals(arms, 22)


def favours(attributes: Mapping[Hashable, Any]) -> tuple[str, str]:
    """Say what low values mean, and what high values mean."""
    treated, control = arm_names(attributes)
    return f"favours {control}", f"favours {treated}"


def mark_sides(
    ax: Axes, axis: Literal["x", "y"], neutral: float, sides: tuple[str, str]
) -> None:
    """Draw the line of no effect, with room on both sides to say what they mean."""
    low, high = ax.get_xlim() if axis == "x" else ax.get_ylim()
    room = 0.55 * max(neutral - low, high - neutral)
    limits = min(low, neutral - room), max(high, neutral + room)
    style: dict[str, Any] = {"textcoords": "offset points", "color": GUIDE, "size": 9}
    if axis == "x":
        ax.set_xlim(limits)
        ax.axvline(neutral, color=GUIDE, linewidth=1, zorder=1)
        style |= {"xycoords": ax.get_xaxis_transform(), "va": "bottom"}
        ax.annotate(f"← {sides[0]}", (neutral, 1), (-5, 2), ha="right", **style)
        ax.annotate(f"{sides[1]} →", (neutral, 1), (5, 2), ha="left", **style)
    else:
        ax.set_ylim(limits)
        ax.axhline(neutral, color=GUIDE, linewidth=1, zorder=1)
        style |= {"xycoords": ax.get_yaxis_transform(), "ha": "left"}
        ax.annotate(f"↓ {sides[0]}", (1, neutral), (4, -4), va="top", **style)
        ax.annotate(f"↑ {sides[1]}", (1, neutral), (4, 4), va="bottom", **style)
