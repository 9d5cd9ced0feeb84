"""Figures for a report. Each function takes an optional `ax`, and returns it.

They need matplotlib, which the `plot` extra installs.
"""

from importlib.util import find_spec as _find_spec

if _find_spec("matplotlib") is None:
    raise ImportError(
        "doorcrt.plots needs matplotlib. Install it, or doorcrt's 'plot' extra."
    )

from doorcrt.plots._boundaries import boundaries
from doorcrt.plots._credit import partial_credit
from doorcrt.plots._curves import power_curve
from doorcrt.plots._exposure import exposure
from doorcrt.plots._forest import forest
from doorcrt.plots._schedule import design
from doorcrt.plots._tier_bars import priorities
from doorcrt.plots._tipping_point import tipping_point
from doorcrt.plots._trial import influence, rank_distribution

__all__ = [
    "boundaries",
    "design",
    "exposure",
    "forest",
    "influence",
    "partial_credit",
    "power_curve",
    "priorities",
    "rank_distribution",
    "tipping_point",
]
