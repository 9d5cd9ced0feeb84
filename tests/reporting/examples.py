"""A simulated trial with something for every section of a report."""

import html
import re

import numpy as np

from doorcrt import Scenario

TRIAL = Scenario(
    design="mixture",
    n_clusters=16,
    cluster_size=30,
    size_cv=0.4,
    icc=0.05,
    effect=0.5,
    dropout=0.12,
    covariate_r2=0.3,
).sample(0)
_rng = np.random.default_rng(0)
TRIAL = TRIAL.assign(
    age=(60 + 10 * TRIAL["covariate_subject"]).round(1).mask(TRIAL.index % 40 == 0),
    sex=_rng.choice(["female", "male"], len(TRIAL)),
    region=np.where(TRIAL["cluster"] % 2, "north", "south"),
    fever=_rng.random(len(TRIAL)) < 0.2,
    count=_rng.integers(0, 4, len(TRIAL)),
)
KEYS = {"even": [100, 75, 50, 25, 0], "survival": [100, 100, 100, 100, 0]}


def extras(frame=TRIAL):
    return {
        "components": frame[["fever"]],
        "keys": KEYS,
        "by": frame[["sex", "region"]],
        "baseline": frame[["age", "sex", "region"]],
    }


def text(document):
    return _words(document._repr_html_())


def section(document, word):
    """The text under the first heading that has a word, or "" if there is none."""
    for part in document._repr_html_().split("<h2>")[1:]:
        heading, body = part.split("</h2>")
        if word in heading:
            return _words(body)
    return ""


def _words(markup):
    body = re.sub(r"<style>.*?</style>|<[^>]*>", " ", markup, flags=re.S)
    return " ".join(html.unescape(body).split())
