"""The works that a report may cite."""

_REFERENCES = {
    "Agresti and Caffo 2000": (
        "Agresti A, Caffo B (2000). Simple and effective confidence intervals for "
        "proportions and differences of proportions result from adding two successes "
        "and two failures. The American Statistician 54, 280-288."
    ),
    "Bell and McCaffrey 2002": (
        "Bell RM, McCaffrey DF (2002). Bias reduction in standard errors for linear "
        "regression with multi-stage samples. Survey Methodology 28, 169-181."
    ),
    "Buyse 2010": (
        "Buyse M (2010). Generalized pairwise comparisons of prioritized outcomes in "
        "the two-sample problem. Statistics in Medicine 29, 3245-3257."
    ),
    "Efron 1967": (
        "Efron B (1967). The two sample problem with censored data. Proceedings of "
        "the Fifth Berkeley Symposium on Mathematical Statistics and Probability 4, "
        "831-853."
    ),
    "Evans et al. 2015": (
        "Evans SR, Rubin D, Follmann D, et al. (2015). Desirability of outcome "
        "ranking (DOOR) and response adjusted for duration of antibiotic risk "
        "(RADAR). Clinical Infectious Diseases 61, 800-806."
    ),
    "Gehan 1965": (
        "Gehan EA (1965). A generalized Wilcoxon test for comparing arbitrarily "
        "singly-censored samples. Biometrika 52, 203-223."
    ),
    "Imhof 1961": (
        "Imhof JP (1961). Computing the distribution of quadratic forms in normal "
        "variables. Biometrika 48, 419-426."
    ),
    "Kenny et al. 2022": (
        "Kenny A, Voldal EC, Xia F, Heagerty PJ, Hughes JP (2022). Analysis of "
        "stepped wedge cluster randomized trials in the presence of a time-varying "
        "treatment effect. Statistics in Medicine 41, 4311-4339."
    ),
    "Shao et al. 2026": (
        "Shao W, Hamasaki T, Evans S, Diao G (2026). On cluster randomized trials "
        "with the desirability of outcome ranking (DOOR) endpoints. arXiv:2604.24032."
    ),
    "van Elteren 1960": (
        "van Elteren PH (1960). On the combination of independent two-sample tests of "
        "Wilcoxon. Bulletin of the International Statistical Institute 37, 351-361."
    ),
}


def cited_in(text: str) -> list[str]:
    """List the works that a text cites."""
    return [work for key, work in _REFERENCES.items() if f"({key})" in text]
