"""Subgroups, read apart from the rest of a trial."""

from typing import Any

from doorcrt._arrays import Ints
from doorcrt.reading._columns import read_column
from doorcrt.reading._containers import check_aligned
from doorcrt.reading._trial import check_lengths


def read_groups(by: Any, treatment: Any, nan_policy: str) -> tuple[Ints, list[Any]]:
    """Return each row's subgroup, or MISSING, and the subgroups' labels."""
    groups = read_column("by", by).labelled()
    check_lengths([read_column("treatment", treatment), groups])
    check_aligned({"treatment": treatment, "by": by})
    return groups.codes, groups.values.tolist()
