"""What the figures share."""

import textwrap
from collections.abc import Hashable, Mapping
from typing import Any, Literal

import matplotlib.pyplot as plt
from matplotlib.axes import Axes

from doorcrt.reading._labels import show

INK, ACCENT, GUIDE = "#1f4e79", "#d55e00", "#666666"
# Beyond this many rows or bars, their labels would collide.
MOST_LABELS = 40


def axes(ax: Axes | None, width: float = 7.0, height: float = 4.0) -> Axes:
    """Return the user's axes, or new ones."""
    if ax is None:
        _, ax = plt.subplots(figsize=(width, height), layout="constrained")
    elif not isinstance(ax, Axes):
        raise TypeError(f"ax must be one matplotlib Axes; got {type(ax).__name__}.")
    ax.spines[["top", "right"]].set_visible(False)
    return ax


def literal(label: object, width: int = 42) -> str:
    """Return a label as text that matplotlib will not read as mathematics."""
    parts = label if isinstance(label, tuple) else (label,)
    text = ": ".join(part if isinstance(part, str) else show(part) for part in parts)
    lines = textwrap.fill(text, width, max_lines=2, placeholder="...")
    return lines.replace("$", r"\$")


def favours(attributes: Mapping[Hashable, Any]) -> tuple[str, str]:
    """Say what low values mean, and what high values mean."""
    control = literal(attributes.get("control", "control"), 22)
    treated = literal(attributes.get("treated", "treatment"), 22)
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
