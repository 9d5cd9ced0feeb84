"""DOOR analysis and planning for cluster randomized trials.

The names below, and those of `doorcrt.plots`, are the whole public interface.
"""

from doorcrt._problems import DOORWarning, NotEstimableError
from doorcrt.estimators._hybrid import HybridDOOR
from doorcrt.estimators._single import BetweenClusterDOOR, WithinClusterDOOR
from doorcrt.strategies._corrections import (
    BellMcCaffrey,
    Correction,
    LargeClusters,
    LargeSample,
    SmallSample,
)
from doorcrt.strategies._mixing import MinimumVarianceMixing, Mixing, WorkingModelMixing
from doorcrt.strategies._weighting import (
    EqualWeights,
    InverseVarianceWeights,
    SampleSizeWeights,
    VanElterenWeights,
    Weighting,
)

__version__ = "0.1.0"

__all__ = [
    "BellMcCaffrey",
    "BetweenClusterDOOR",
    "Correction",
    "DOORWarning",
    "EqualWeights",
    "HybridDOOR",
    "InverseVarianceWeights",
    "LargeClusters",
    "LargeSample",
    "MinimumVarianceMixing",
    "Mixing",
    "NotEstimableError",
    "SampleSizeWeights",
    "SmallSample",
    "VanElterenWeights",
    "Weighting",
    "WithinClusterDOOR",
    "WorkingModelMixing",
]
