"""The notebooks and the manual's examples run, and the manual is complete."""

import re
import runpy
from pathlib import Path

import nbformat
import pandas as pd
import pyreadstat
import pytest
from nbclient import NotebookClient

import doorcrt
from doorcrt import HybridDOOR, plots

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]
NOTEBOOKS = sorted(ROOT.glob("notebooks/*.ipynb"))
LEVELS = ["None", "Mild", "Severe"]


def read(page):
    return (ROOT / page).read_text(encoding="utf-8")


def outputs(notebook):
    return [output for cell in notebook.cells for output in cell.get("outputs", [])]


def n_figures(notebook):
    return sum("image/png" in output.get("data", {}) for output in outputs(notebook))


@pytest.mark.parametrize("path", NOTEBOOKS, ids=lambda path: path.stem)
def test_notebook_runs_quietly_and_is_stored_with_its_figures(path, monkeypatch):
    monkeypatch.delenv("MPLBACKEND", raising=False)
    stored = nbformat.read(path, as_version=4)
    fresh = NotebookClient(nbformat.read(path, as_version=4), timeout=300).execute()
    assert n_figures(fresh) == n_figures(stored) > 0
    assert not any("DOORWarning" in output.get("text", "") for output in outputs(fresh))


def test_first_trial_prints_a_summary_and_writes_a_report(
    capsys, tmp_path, monkeypatch
):
    monkeypatch.chdir(tmp_path)
    runpy.run_path(str(ROOT / "docs" / "first_trial.py"), run_name="__main__")
    printed = capsys.readouterr().out
    word, path = sorted(tmp_path.resolve().iterdir())
    assert word.suffix == ".docx"
    assert "0.6193  0.0209  0.5772 to 0.6597" in printed
    assert str(path) in printed
    assert "0.619 (0.577 to 0.660)" in read(path)


def test_the_manuals_imputations_are_pooled():
    (example,) = re.findall(r"```python\n(.*?)```", read("docs/missing.md"), re.S)
    frame = pd.read_csv(ROOT / "tests" / "data" / "missing_mixture.csv")
    names = vars(doorcrt) | {"completed": [frame.fillna(level) for level in (2, 3)]}
    exec(example.replace("pool(", "pooled = pool("), names)
    low, high = sorted(fit.estimate_ for fit in names["fits"])
    assert low < names["pooled"]["estimate"].item() < high


def write_in_every_format(trial):
    trial.to_csv("trial.csv", index=False)
    trial.to_excel("trial.xlsx", index=False)
    pyreadstat.write_xport(trial, "trial.xpt", file_format_version=5)
    harm = pd.Categorical(trial["harm"], LEVELS)
    trial.assign(harm=harm).to_stata("trial.dta", write_index=False)
    pd.crosstab([trial["site"], trial["arm"]], trial["harm"]).to_csv("counts.csv")
    eye = trial.groupby("site").cumcount().map({0: "left", 1: "right"})
    wide = trial.assign(eye=eye).pivot(index="site", columns="eye")
    wide.columns = wide.columns.map("_".join)
    wide.rename_axis("patient").to_csv("eyes.csv")


def test_every_way_to_bring_data_gives_the_same_fit(tmp_path, monkeypatch):
    eyes = doorcrt.Scenario(
        design="mixture",
        cluster_size=[1, 2] * 20,
        icc=0.3,
        probabilities=[0.3, 0.4, 0.3],
    ).sample(0)
    trial = pd.DataFrame(
        {
            "harm": eyes["y"].map(dict(enumerate(LEVELS, start=1))),
            "arm": eyes["treatment"].map({1: "Active", 0: "Placebo"}),
            "site": eyes["cluster"].map("{:03}".format),
        }
    )
    expected = HybridDOOR().fit(eyes["y"], eyes["treatment"], eyes["cluster"])
    monkeypatch.chdir(tmp_path)
    write_in_every_format(trial)
    setup, *examples = re.findall(r"```python\n(.*?)```", read("docs/data.md"), re.S)
    assert len(examples) == 6
    for example in examples:
        names = {}
        exec(setup + example, names)
        assert names["model"].design_ == expected.design_
        assert names["model"].se_ == pytest.approx(expected.se_, rel=1e-12)
        assert names["model"].estimate_ == pytest.approx(expected.estimate_, rel=1e-12)


@pytest.mark.parametrize("name", doorcrt.__all__ + plots.__all__)
def test_the_reference_lists_every_public_name(name):
    assert f"`{name}`" in read("docs/reference.md")


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    for path, anchor in re.findall(r"\]\(([\w./]*)#?([\w-]*)\)", read(page)):
        target = page.parent / path if path else page
        assert target.exists()
        if anchor:
            headings = re.findall(r"^#+ (.*)", read(target).lower(), re.M)
            assert anchor in [
                re.sub(r"[^\w -]", "", h).replace(" ", "-") for h in headings
            ]
