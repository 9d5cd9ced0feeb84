"""DOOR analysis and planning for cluster randomized trials.

The names below, and those of `doorcrt.plots`, are the whole public interface.
"""

from doorcrt._problems import DOORWarning, NotEstimableError
from doorcrt._version import __version__ as __version__
from doorcrt.analysis._arms import compare_arms
from doorcrt.analysis._compare import compare
from doorcrt.analysis._components import component_analysis
from doorcrt.analysis._observation_weights import observation_weights
from doorcrt.analysis._partial_credit import partial_credit
from doorcrt.analysis._pool import pool
from doorcrt.analysis._ranker import DOORRanker
from doorcrt.analysis._recommend import Recommendation, recommend
from doorcrt.analysis._subgroups import subgroup_analysis
from doorcrt.analysis._tipping_point import tipping_point
from doorcrt.analysis.randomization._randomize import Randomization, randomize
from doorcrt.analysis.randomization._test import RandomizationTest, randomization_test
from doorcrt.estimators._adjusted import AdjustedDOOR
from doorcrt.estimators._between import BetweenClusterDOOR
from doorcrt.estimators._hybrid import HybridDOOR
from doorcrt.estimators._summary import Summary
from doorcrt.estimators._within import WithinClusterDOOR
from doorcrt.inference._results import ConfidenceInterval, HypothesisTest
from doorcrt.monitoring._sequential_design import SequentialDesign
from doorcrt.planning.moments._information import information_fractions
from doorcrt.planning.power._power import power
from doorcrt.planning.power._sample_size import sample_size
from doorcrt.planning.power._summary import power_summary
from doorcrt.planning.scenarios._custom import CustomScenario
from doorcrt.planning.scenarios._scenario import Scenario
from doorcrt.planning.simulation._simulate import simulate
from doorcrt.planning.simulation._stopping import SequentialPower
from doorcrt.reading._recurrent import RecurrentEvents
from doorcrt.reading._times_and_measurements import Measurement, TimeToEvent
from doorcrt.reading._trial import Design
from doorcrt.reporting._document import Report
from doorcrt.reporting._report import report
from doorcrt.strategies._censoring import KaplanMeier
from doorcrt.strategies._corrections import BellMcCaffrey, Correction, Imhof, RareEvents
from doorcrt.strategies._correlations import Exchangeable, Independent
from doorcrt.strategies._mixing import MinimumVarianceMixing, Mixing, WorkingModelMixing
from doorcrt.strategies._paper_corrections import (
    LargeClusters,
    LargeSample,
    SmallSample,
)
from doorcrt.strategies._spending import (
    HwangShihDeCani,
    OBrienFleming,
    Pocock,
    Spending,
)
from doorcrt.strategies._terms import (
    ClusterStatistics,
    CorrectionTerms,
    MixingTerms,
    PairWeights,
)
from doorcrt.strategies._weighting import (
    EqualWeights,
    InverseVarianceWeights,
    SampleSizeWeights,
    VanElterenWeights,
    Weighting,
)

__all__ = [
    "AdjustedDOOR",
    "BellMcCaffrey",
    "BetweenClusterDOOR",
    "ClusterStatistics",
    "ConfidenceInterval",
    "Correction",
    "CorrectionTerms",
    "CustomScenario",
    "DOORRanker",
    "DOORWarning",
    "Design",
    "EqualWeights",
    "Exchangeable",
    "HwangShihDeCani",
    "HybridDOOR",
    "HypothesisTest",
    "Imhof",
    "Independent",
    "InverseVarianceWeights",
    "KaplanMeier",
    "LargeClusters",
    "LargeSample",
    "Measurement",
    "MinimumVarianceMixing",
    "Mixing",
    "MixingTerms",
    "NotEstimableError",
    "OBrienFleming",
    "PairWeights",
    "Pocock",
    "Randomization",
    "RandomizationTest",
    "RareEvents",
    "Recommendation",
    "RecurrentEvents",
    "Report",
    "SampleSizeWeights",
    "Scenario",
    "SequentialDesign",
    "SequentialPower",
    "SmallSample",
    "Spending",
    "Summary",
    "TimeToEvent",
    "VanElterenWeights",
    "Weighting",
    "WithinClusterDOOR",
    "WorkingModelMixing",
    "compare",
    "compare_arms",
    "component_analysis",
    "information_fractions",
    "observation_weights",
    "partial_credit",
    "pool",
    "power",
    "power_summary",
    "randomization_test",
    "randomize",
    "recommend",
    "report",
    "sample_size",
    "simulate",
    "subgroup_analysis",
    "tipping_point",
]
