"""A report that shows itself as text, as HTML or as a data frame."""

import textwrap
from collections.abc import Mapping, Sequence
from html import escape

import numpy as np
import pandas as pd

from doorcrt._numbers import fixed, interval_digits, pvalue

_WIDTH = 79
_LEFT = 'style="text-align: left; vertical-align: top; padding: 0.2em 1em 0.2em 0"'
_RIGHT = 'style="text-align: right; white-space: nowrap; padding: 0.2em 0 0.2em 1.2em"'


class Summary:
    """A fit's report: aligned text when printed, and HTML in a notebook.

    See Also
    --------
    compare : Several estimators in one table.
    """

    def __init__(
        self,
        title: str,
        facts: Mapping[str, str],
        table: pd.DataFrame,
        confidence_level: float,
        notes: Sequence[str],
    ) -> None:
        self._title = title
        self._facts = dict(facts)
        self._table = table
        self._confidence_level = confidence_level
        self._notes = list(notes)

    def to_frame(self) -> pd.DataFrame:
        """Return the estimates and tests, unrounded."""
        return self._table.copy()

    def __repr__(self) -> str:
        indent = max(map(len, self._facts)) + 2
        facts = [_wrap(name.ljust(indent), text) for name, text in self._facts.items()]
        cells = self._cells()
        first, *widths = (max(map(len, column)) for column in zip(*cells, strict=True))
        table = [
            "  ".join([name.ljust(first), *map(str.rjust, row, widths)]).rstrip()
            for name, *row in cells
        ]
        notes = [_wrap("- ", note) for note in self._notes]
        rule = "-" * _WIDTH
        lines = [self._title, "=" * _WIDTH, *facts, rule, *table, rule, *notes]
        return "\n".join(lines)

    def _repr_html_(self) -> str:
        facts = "".join(
            f"<tr><th {_LEFT}>{name}</th><td {_LEFT}>{_html(text)}</td></tr>"
            for name, text in self._facts.items()
        )
        header, *body = self._cells()
        table = "".join(f"<th {_RIGHT}>{cell}</th>" for cell in header)
        rows = "".join(
            f"<tr><th {_LEFT}>{name}</th>"
            + "".join(f"<td {_RIGHT}>{_html(cell)}</td>" for cell in row)
            + "</tr>"
            for name, *row in body
        )
        notes = "".join(f"<li>{_html(note)}</li>" for note in self._notes)
        return (
            '<div class="tex2jax_ignore mathjax_ignore" style="max-width: 52em">'
            f"<h4>{self._title}</h4><table>{facts}</table>"
            '<table style="margin-top: 1em">'
            f"<thead><tr>{table}</tr></thead><tbody>{rows}</tbody></table>"
            f"<ul>{notes}</ul></div>"
        )

    def _cells(self) -> list[list[str]]:
        interval = f"{100 * self._confidence_level:g}% CI"
        cells = [["", "estimate", "se", interval, "statistic", "df", "p-value"]]
        nulls = 0.5, self._table.attrs.get("null", 0.5)
        for name, row in self._table.iterrows():
            is_test = np.isnan(row["estimate"])
            digits = interval_digits(row["low"], row["high"], nulls, 4)
            limits = f"{fixed(row['low'], digits)} to {fixed(row['high'], digits)}"
            estimate = [
                fixed(row["estimate"], digits),
                _standard_error(row["se"]),
                "n/a" if np.isnan(row["low"]) else limits,
            ]
            cells.append(
                [
                    f"{name} test" if is_test else str(name),
                    *(["", "", ""] if is_test else estimate),
                    fixed(row["statistic"], 2),
                    "normal" if np.isinf(row["df"]) else fixed(row["df"], 1),
                    pvalue(row["pvalue"], 1 - self._confidence_level),
                ]
            )
        return cells


def contents(summary: Summary) -> tuple[dict[str, str], list[str]]:
    """Return a summary's facts and its notes."""
    return summary._facts, summary._notes


def _standard_error(se: float) -> str:
    return f"{se:.1e}" if se < 0.001 else fixed(se, 4)


def _wrap(lead: str, text: str) -> str:
    return textwrap.fill(
        text,
        _WIDTH,
        initial_indent=lead,
        subsequent_indent=" " * len(lead),
        break_on_hyphens=False,
    )


def _html(text: str) -> str:
    # Notebooks typeset whatever lies between two dollar signs of one element.
    return escape(text).replace("$", "<span>$</span>")
