"""The largest requests that are taken, as listed in docs/reference.md.

Each lies well above real use, and keeps a call within about 4 GB.
"""

MOST_REPLICATES = 10**7  # times the estimators and the analyses
MOST_RESAMPLES = 10**7
MOST_CLUSTERS = 10**7
MOST_LISTED = 10**6  # values in any list of numbers
MOST_CLUSTER_SIZE = 10**9
MOST_LEVELS = 1000
MOST_PERIODS = 200
MOST_SEQUENCES = 1000
MOST_QUADRATURE_CELLS = 10**7
MOST_SIMULATED_CELLS = 5 * 10**6  # of one trial
MOST_SAMPLED_ROWS = 10**7
MOST_SAMPLED_CELLS = 5 * 10**7
MOST_CURVE_POINTS = 1000
MOST_PLOTTED_CELLS = 2 * 10**6
MOST_LOOKS = 100
MOST_BASELINE_CATEGORIES = 50
MOST_SUBGROUPS = 10**4
MOST_PANEL_CELLS = 3 * 10**7
MOST_LINKED_BLOCKS = 2000
MOST_PAIRS = 10**11
MOST_COMPARISONS = 200  # rows that are adjusted together
MOST_COVARIATES = 200  # indicators included
MOST_COVARIATE_CELLS = 5 * 10**7
MOST_SINGLE_SUBJECTS = 5 * 10**6  # that counts stand for, with cluster=None
MOST_EVENTS = 100  # of one subject
MOST_EXPOSURE_TIMES = 100
MOST_TESTED_SUBGROUPS = 20  # of one variable
MOST_TIPPING_POINTS = 10**5
MOST_ARMS = 100
MOST_RANDOMIZED_CLUSTERS = 10**4
MOST_BALANCED_CLUSTERS = 1000
MOST_CANDIDATES = 10**6
MOST_CANDIDATE_CELLS = 10**8
MOST_ROUNDINGS = 10**6  # of the arms' shares, over all strata


def check_limit(what: str, amount: float, most: int, fix: str) -> None:
    """Refuse a request that is past a limit."""
    if amount > most:
        shown = f"{round(amount):,}" if amount < 10**18 else "over 10**18"
        raise ValueError(f"{what} is {shown}, but the limit is {most:,}. {fix}")
