"""The parts of their docstrings that the estimators share."""

import inspect
from typing import TypeVar

_Documented = TypeVar("_Documented")

_PARTS = {
    "reading": """
        treated : label, optional
            The label of the treated arm. Needed unless arms are 0/1 or False/True.
        levels : sequence, optional
            The outcome's values, lowest first. Needed for text that is not an ordered
            categorical. Any other value in the data is an error.
        higher_is_better : bool, default=False
            By default the lowest level is the best, as in a DOOR rank.
        nan_policy : {"raise", "omit"}, default="raise"
            Whether a missing value is an error or drops its row.
        priorities : list of TimeToEvent, Measurement and RecurrentEvents, optional
            The tiers of a hierarchical composite endpoint. They compare each pair in
            turn, until one decides it, and `y` is then a frame. A missing value in a
            tier decides nothing, and its subject stays in.
        """,
    "censoring": """
        censoring : KaplanMeier, optional
            Weights that make up for censoring before a horizon. By default a pair that
            censoring leaves undecided counts half (Gehan's rule).
        """,
    "attributes": """
        estimate_ : float
            The DOOR probability.
        se_ : float
            Its standard error on the probability scale; NaN if there is none.
        df_ : float
            The degrees of freedom; infinite for the normal distribution.
        influence_ : Series of shape (n_clusters,)
            Each cluster's influence, indexed by sorted label. It sums to zero.
        rank_icc_ : float
            The intracluster correlation of the mid-ranks; NaN if no cluster shows it.
        design_ : Design
            The kind of design, and the counts of the clusters and subjects analysed.
        """,
    "trial": """
        y : name, array-like of shape (n_rows,), or data frame
            The outcome: numbers, an ordered categorical, or labels listed in `levels`.
            Of a frame, it is the column `door`, or else the one that no other argument
            names. With `priorities`, it is a frame that holds the tiers' columns.
        treatment : name or array-like of shape (n_rows,)
            The arm, with exactly two labels.
        cluster : name, list of names, array-like, or None
            The cluster. With several columns, their combination is the label. It must
            be given: pass None if subjects were randomized singly and are independent.
        data : data frame, optional
            Where named columns are found, unless `y` is a frame that has them.
        """,
    "weights": """
        sample_weight : name or array-like of shape (n_rows,), optional
            The number of subjects that each row stands for.
        probability_weight : name or array-like of shape (n_rows,), optional
            A weight for each subject, such as one from `observation_weights`, or a
            survey or propensity weight. A row of weight 0 may lack its outcome.
        """,
    "returns": """
        self
            The fitted model. It keeps a copy of its rows, so it is all that `report`
            or any other analysis needs.
        """,
}


def with_shared_parts(documented: _Documented) -> _Documented:
    """Fill in each ``%(part)s`` of a docstring."""
    if documented.__doc__:  # python -OO strips them
        parts = {name: inspect.cleandoc(text) for name, text in _PARTS.items()}
        documented.__doc__ = inspect.cleandoc(documented.__doc__) % parts
    return documented
