"""Kaplan-Meier or cumulative incidence curves by arm, with the numbers at risk."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator, PercentFormatter
from numpy.typing import ArrayLike

from doorcrt._arrays import Floats
from doorcrt.plots._style import ACCENT, INK, axes, legend, literals

_LINES = ((INK, "-"), (ACCENT, "--"))
_ROW_POINTS = 13


@dataclass(frozen=True)
class Times:
    """One arm's times, whether each ended in the event, and how many share each."""

    label: str
    time: ArrayLike
    event: ArrayLike
    count: ArrayLike
    competing: ArrayLike | None = None  # ended in another event, which rules it out


def draw_survival(
    arms: Sequence[Times],
    time_label: str,
    share_label: str,
    horizon: float | None = None,
    *,
    ax: Axes | None = None,
) -> Axes:
    """Draw the treated and the control arm's curves, up to any horizon.

    With competing events they rise from zero, as the share who have had the event.
    """
    curves = [_curve(arm, horizon) for arm in arms]
    end = horizon or max(times[-1] for times, _ in curves) or 1.0
    marks = MaxNLocator(7, steps=[1, 2, 5, 6, 10]).tick_values(0, end)
    # A tick of 0.30000000000000004 would miss those whose time is 0.3.
    ticks = np.array([float(f"{mark:.12g}") for mark in marks])
    ticks = ticks[ticks <= end]

    ax = axes(ax, 7.0, 4.4)
    steps = []
    for (times, shares), (color, style) in zip(curves, _LINES, strict=True):
        steps += ax.step(times, shares, style, where="post", color=color)
    ax.set(xticks=ticks, xlim=(-0.04 * end, 1.02 * end), ylim=(0, 1.02))
    ax.set_xlabel(literals([time_label], 70)[0])
    ax.set_ylabel(literals([share_label], 36)[0])
    ax.yaxis.set_major_formatter(PercentFormatter(1))
    names = literals([arm.label for arm in arms], 22)
    # A leading blank keeps a label that starts with "_" in the legend.
    legend(ax, "above", steps, [" " + name.replace("\n", " ") for name in names])
    _write_at_risk(ax, arms, names, ticks)
    return ax


def _curve(arm: Times, horizon: float | None) -> tuple[Floats, Floats]:
    """Return the corners of Kaplan and Meier's S(t), or of Aalen and Johansen's F(t).

    With n(u) at risk, d(u) events and c(u) competing events at each time u <= t::

        S(t) = product of 1 - (d(u) + c(u)) / n(u)     F(t) = sum of S(u-) d(u) / n(u)

    `scipy.stats.ecdf` gives S for censored data, but cannot take counts.
    """
    count = np.asarray(arm.count, float)
    is_counted = count > 0
    count = count[is_counted]
    time = np.asarray(arm.time, float)[is_counted]
    event = np.asarray(arm.event, bool)[is_counted]

    times, place = np.unique(time, return_inverse=True)
    at_risk = np.cumsum(np.bincount(place, count)[::-1])[::-1]
    events = np.bincount(place, count * event)
    if arm.competing is None:
        shares = np.append(1.0, np.cumprod(1 - events / at_risk))
    else:
        others = np.bincount(place, count * np.asarray(arm.competing)[is_counted])
        free = np.append(1.0, np.cumprod(1 - (events + others) / at_risk))
        shares = np.append(0.0, np.cumsum(free[:-1] * events / at_risk))
    times = np.append(0.0, times)
    if horizon is not None and times[-1] > horizon:
        shares = shares[times <= horizon]
        times = times[times <= horizon]
        return np.append(times, horizon), np.append(shares, shares[-1])
    return times, shares


def _write_at_risk(
    ax: Axes, arms: Sequence[Times], names: list[str], ticks: Floats
) -> None:
    """Write under each tick how many were still followed, and free of the event."""

    def write(text: str, x: float, row: float, **style: Any) -> None:
        ax.annotate(
            text,
            (x, 0),
            (0, -40 - _ROW_POINTS * row),
            xycoords=ax.get_xaxis_transform(),
            textcoords="offset points",
            annotation_clip=False,
            va="top",
            size=9,
            **style,
        )

    largest = max(np.sum(np.asarray(arm.count, float)) for arm in arms)
    left, right = ax.get_xlim()
    margin = -(0.02 + 0.009 * len(f"{largest:,.0f}")) * (right - left)
    write("Number at risk", margin, 0, ha="right", weight="bold")
    row = 1
    for arm, name, (color, _) in zip(arms, names, _LINES, strict=True):
        write(name, margin, row, ha="right", color=color)
        time = np.asarray(arm.time, float)
        count = np.asarray(arm.count, float)
        for tick in ticks:
            write(f"{count[time >= tick].sum():,.0f}", tick, row, ha="center")
        row += 1 + name.count("\n")
