"""A sequential design, and a trial's path through it."""

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from doorcrt.monitoring._sequential_design import SequentialDesign, rule_of
from doorcrt.plots._scales import as_numbers
from doorcrt.plots._style import ACCENT, GUIDE, INK, axes, favours, legend, mark_sides

_PATH = ["fraction", "z", "boundary_z", "futility_z"]


def boundaries(
    design: SequentialDesign,
    table: pd.DataFrame | None = None,
    *,
    ax: Axes | None = None,
) -> Axes:
    """Draw a design's boundaries on the z scale.

    Parameters
    ----------
    design : SequentialDesign
        Its planned boundaries are drawn as lines.
    table : DataFrame, optional
        From its `monitor`. The observed path is added, with the boundaries that were
        used, which allow for the analyses' real fractions and correlation.
    ax : Axes, optional
        Where to draw.

    See Also
    --------
    doorcrt.SequentialDesign : The design, and its table of analyses.
    """
    rule = rule_of(design, "design")
    is_path = isinstance(table, pd.DataFrame) and set(_PATH) <= set(table)
    if not (table is None or is_path):
        raise TypeError("table must be a result of SequentialDesign.monitor.")
    attributes = {} if table is None else table.attrs
    if attributes.get("design", rule.identity) != rule.identity:
        raise ValueError(
            "table comes from a design with another hypothesis, alpha or spending, so "
            "these are not its boundaries. Pass the design whose monitor made it."
        )
    planned, ax = design.boundaries(), axes(ax)
    signs = [1, -1][: rule.sides]
    for sign in signs:
        label = "efficacy, as planned" if sign > 0 else None
        ax.plot(planned["fraction"], sign * planned["z"], ".-", color=INK, label=label)
    if rule.futility is not None:
        futility = planned["fraction"], planned["futility_z"]
        ax.plot(*futility, ".--", color=GUIDE, label="futility, as planned")
    if table is not None:
        fraction, z, bound, futile = as_numbers(table, _PATH).T
        used = np.concatenate([*(sign * bound for sign in signs), futile])
        where = np.tile(fraction, len(signs) + 1)
        ax.plot(where, used, "_", color="black", markersize=14, mew=1, label="as used")
        ax.plot(fraction, z, "o-", color=ACCENT, label="observed")
    ax.set_xlim(0, max(ax.get_xlim()[1], 1.03))
    ax.set(xlabel="Information fraction", ylabel="z, the normal score of the p-value")
    sides = f"below {rule.null:g}", f"above {rule.null:g}"
    mark_sides(ax, "y", 0.0, favours(attributes) if rule.null == 0.5 else sides)
    legend(ax, "above")
    return ax
