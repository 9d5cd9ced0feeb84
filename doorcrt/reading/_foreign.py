"""Numbers that stand for something else, in data that came from R or SAS."""

from typing import Any

import numpy as np

from doorcrt._arrays import Floats

# R stores an integer NA as the lowest 32-bit integer, and reticulate passes that on.
R_INTEGER_NA = -(2**31)
# pandas reads a zero in a SAS transport file as 16**-65, which prints as 5.4e-79.
_BELOW_SAS_ZERO = 5.39e-79
_ABOVE_SAS_ZERO = 5.41e-79


def is_sas_zero(values: Any) -> Any:
    """Tell whether a float, or each of an array, is a transport file's zero."""
    return (values > _BELOW_SAS_ZERO) & (values < _ABOVE_SAS_ZERO)


def repair_floats(values: Floats) -> Floats:
    """Return floats with NaN for R's NA and 0 for SAS's zero, copied only if needed."""
    if values.dtype.itemsize < 4:  # too narrow to hold either
        return values
    is_missing = values == R_INTEGER_NA
    is_zero = is_sas_zero(values)
    if not (is_missing | is_zero).any():
        return values
    values = values.copy()
    values[is_missing] = np.nan
    values[is_zero] = 0
    return values
