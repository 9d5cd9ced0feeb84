"""The whole text of three reports on simulated trials, kept in `texts/`.

After a change of wording, write them anew, and read the diff:

    python -m tests.reporting.pages
"""

import html
import re
import textwrap
from pathlib import Path

import doorcrt
from doorcrt import AdjustedDOOR, BetweenClusterDOOR, Exchangeable, report
from tests.examples import clinical_tiers, table
from tests.reporting.examples import markup

FOLDER = Path(__file__).parent / "texts"


def parallel():
    """Five levels and unequal clusters, with nothing missing and nothing asked for."""
    frame = table("parallel_unequal")
    return report(BetweenClusterDOOR().fit("door", "arm", "cluster", data=frame))


def stepped_wedge():
    """Missing outcomes, a baseline table, subgroups and partial credit."""
    frame = table("missing_wedge")
    model = AdjustedDOOR(correlation=Exchangeable(), nan_policy="omit")
    return report(
        model.fit("door", "arm", "cluster", period="period", data=frame),
        baseline=["severity", "age_group"],
        by="age_group",
        keys={"even": [100, 75, 50, 25, 0]},
        estimand={"population": "Adults in hospital"},
        further={"Randomization": "The order of the clusters was drawn at random."},
        data=frame,
    )


def hierarchical():
    """Censored times and a score, against a non-inferiority margin."""
    model = BetweenClusterDOOR(priorities=clinical_tiers())
    model.fit(table("prioritised_parallel"), "arm", "cluster")
    return report(model, null=0.45, alternative="greater")


REPORTS = [parallel, stepped_wedge, hierarchical]


def as_text(document):
    """Give each heading, paragraph and row of a table its own lines."""
    page = re.sub(r"<style>.*?</style>", "", markup(document), flags=re.S)
    page = re.sub(r"</t[hd]><t[hd][^>]*>|</dt><dd>", " | ", page)
    page = html.unescape(re.sub(r"<[^>]*>", "", page.replace("<h2>", "## ")))
    page = page.replace(f"doorcrt {doorcrt.__version__}", "doorcrt VERSION")
    lines = [" ".join(line.split()) for line in page.splitlines() if line.strip()]
    return "".join(
        f"{textwrap.fill(line, 100, subsequent_indent='  ')}\n" for line in lines
    )


def path_of(make):
    return FOLDER / f"{make.__name__}.txt"


if __name__ == "__main__":
    for make in REPORTS:
        path_of(make).write_text(as_text(make()), encoding="utf-8", newline="\n")
