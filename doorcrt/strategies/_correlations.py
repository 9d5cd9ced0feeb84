"""The working correlation of two subjects in a cluster, for `AdjustedDOOR`."""

from doorcrt.reading._options import check_number
from doorcrt.strategies._base import Kind, Strategy
from doorcrt.strategies._mixing import MOST_WORKING_ICC


class Correlation(Strategy):
    """What the two working correlations share. It is not for subclassing."""

    _is_extensible = False

    def _parameters(self) -> tuple[float | None, float]:
        """Return the checked ICC, or None to estimate it, and the autocorrelation."""
        raise TypeError("correlation must be Independent() or Exchangeable().")


class Independent(Correlation):
    """Weigh every subject alike. The default.

    Arms are compared only within blocks, with Mantel-Haenszel weights. The standard
    error still allows for any correlation within clusters.

    See Also
    --------
    Exchangeable : More precise with periods, under an assumption.
    """

    analytic = True

    def describe(self, kind: Kind) -> str:
        """Say what the correlation does."""
        return "every subject counts the same"

    def _parameters(self) -> tuple[float | None, float]:
        return 0.0, 1.0


class Exchangeable(Correlation):
    """Weigh subjects as if any two in a cluster were equally correlated.

    A cluster of m subjects then counts as m / (1 + (m - 1) * icc). With periods, a
    cluster is also compared with itself over time, which gains much precision, but
    assumes an immediate, constant effect. The standard error holds whether or not
    this correlation is right. If the effect depends on a cluster's size, the estimand
    lies between the participant-average and the cluster-average effect.

    Parameters
    ----------
    icc : float, optional
        The correlation of two subjects' scores in one cluster and period, from 0 to
        0.95. By default it is estimated.
    autocorrelation : float, default=0.8
        The share of it that remains between periods. It is never estimated, because
        that lowers coverage when clusters are few.

    See Also
    --------
    Independent : The default.
    """

    analytic = True

    def __init__(self, *, icc: float | None = None, autocorrelation: float = 0.8):
        self.icc = icc
        self.autocorrelation = autocorrelation

    def describe(self, kind: Kind) -> str:
        """Say what the correlation does."""
        return "subjects count for less the more of them share a cluster"

    def _parameters(self) -> tuple[float | None, float]:
        autocorrelation = check_number("autocorrelation", self.autocorrelation, 0, 1)
        if self.icc is None:
            return None, autocorrelation
        return check_number("icc", self.icc, 0, MOST_WORKING_ICC), autocorrelation


CORRELATIONS = Independent, Exchangeable
