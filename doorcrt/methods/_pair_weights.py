"""What the within and between estimators share: weights W on pairs of clusters."""

from abc import abstractmethod
from functools import cached_property

import numpy as np

from doorcrt._arrays import Bools, Floats, total
from doorcrt.methods._pair_covariance import PairCovariance, ResidualForm
from doorcrt.methods._weights import Weights, snap, without_noise
from doorcrt.scores._kernels import Kernel
from doorcrt.scores._pairs import Clusters
from doorcrt.strategies._weighting import Weighting

# Nearer to one than this, a leverage leaves a residual that is mostly rounding error.
_FULL_LEVERAGE = 1 - 1e-10


class ClusterPairWeights(Weights):
    """Weights on pairs of clusters, which strategies see as `PairWeights`."""

    as_treated: Floats
    as_control: Floats
    leverage: Floats
    _clusters: Clusters

    @cached_property
    def n_active(self) -> Floats:
        return total((self.leverage > 0).astype(float))

    @property
    def pinned(self) -> Bools:
        return self.leverage > _FULL_LEVERAGE

    def covariance(self) -> PairCovariance:
        return PairCovariance(
            self.residual_form(),
            *self._clusters.inverse_sizes,
            kappa=self._clusters.kappa,
        )

    @abstractmethod
    def residual_form(self) -> ResidualForm:
        """Express the residuals in t and c, given that D[i, k] - D = t[i] + c[k]."""


def masked(weighting: Weighting, weights: Floats, present: Bools) -> Floats:
    """Give no weight to a cluster that lacks the arm, and refuse a negative one."""
    name = type(weighting).__name__
    masked: Floats = np.where(present, weights, 0.0)
    if (masked < 0).any():
        raise ValueError(f"{name} returned a negative weight. Return zero or more.")
    return masked


def tidied(
    estimate: Floats, residuals: Floats, reach: Floats, kernel: Kernel
) -> tuple[Floats, Floats]:
    """Remove rounding error; `reach` is the weight summed into each residual."""
    residuals = without_noise(residuals, kernel.noise * reach)
    return snap(np.clip(estimate, *kernel.bounds), residuals, kernel), residuals
