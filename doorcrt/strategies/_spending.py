"""How a sequential design spends its error over the analyses."""

import math

from scipy import special
from sklearn.base import BaseEstimator

from doorcrt.reading._options import check_number


class Spending(BaseEstimator):
    """Base class of the error-spending functions of Lan and DeMets (1983).

    To write your own, define `spent`.

    See Also
    --------
    SequentialDesign : Takes it.

    References
    ----------
    Lan KKG, DeMets DL (1983). Discrete sequential boundaries for clinical trials.
    Biometrika 70, 659-663.

    Examples
    --------
    >>> from doorcrt import SequentialDesign, Spending
    >>> class Cubic(Spending):
    ...     def spent(self, fraction, error):
    ...         return error * fraction**3
    >>> plan = SequentialDesign(fractions=[0.5, 1], spending=Cubic())
    >>> plan.boundaries()["spent"].tolist()
    [0.00625, 0.05]
    """

    def spent(self, fraction: float, error: float) -> float:
        """Return how much of one side's `error` is spent by a fraction from 0 to 1.

        It must not fall as the fraction rises, and must reach `error` at 1.
        """
        raise NotImplementedError


class OBrienFleming(Spending):
    """Little early on, so the last analysis is almost the fixed test. The default.

    See Also
    --------
    Pocock, HwangShihDeCani : Other spending functions.

    References
    ----------
    Lan KKG, DeMets DL (1983). Discrete sequential boundaries for clinical trials.
    Biometrika 70, 659-663.
    """

    def spent(self, fraction: float, error: float) -> float:
        """Return 2 - 2 Phi(z / sqrt(fraction)), where z has the tail error / 2."""
        return float(2 * special.ndtr(special.ndtri(error / 2) / math.sqrt(fraction)))


class Pocock(Spending):
    """About the same level at every analysis: earlier stops, but a larger trial.

    See Also
    --------
    OBrienFleming, HwangShihDeCani : Other spending functions.

    References
    ----------
    Lan KKG, DeMets DL (1983). Discrete sequential boundaries for clinical trials.
    Biometrika 70, 659-663.
    """

    def spent(self, fraction: float, error: float) -> float:
        """Return error * log(1 + (e - 1) * fraction)."""
        return error * math.log1p((math.e - 1) * fraction)


class HwangShihDeCani(Spending):
    """A family that runs from late spending to early spending.

    Parameters
    ----------
    gamma : float, default=-4
        From -40 to 40. It is like O'Brien-Fleming at -4, and like Pocock at 1.

    See Also
    --------
    OBrienFleming, Pocock : The spending functions that it spans.

    References
    ----------
    Hwang IK, Shih WJ, De Cani JS (1990). Group sequential designs using a family of
    type I error probability spending functions. Statistics in Medicine 9, 1439-1445.
    """

    def __init__(self, *, gamma: float = -4) -> None:
        self.gamma = gamma

    def spent(self, fraction: float, error: float) -> float:
        """Return error * (1 - exp(-gamma * fraction)) / (1 - exp(-gamma))."""
        if not (gamma := check_number("gamma", self.gamma, -40, 40)):
            return error * fraction
        return error * math.expm1(-gamma * fraction) / math.expm1(-gamma)


def check_spending(name: str, spending: object) -> Spending:
    """Refuse anything but a spending object."""
    if isinstance(spending, Spending) and type(spending).spent is not Spending.spent:
        return spending
    raise TypeError(
        f"{name} must be OBrienFleming(), Pocock(), HwangShihDeCani(), or an instance "
        f"of your own Spending that defines spent; got {spending!r}."
    )
