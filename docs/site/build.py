"""Build the manual as a site, in build/site. Any warning is an error."""

import re
import runpy
import shutil
import sys
from pathlib import Path

from sphinx.cmd.build import build_main

import doorcrt
from doorcrt import plots

ROOT = Path(__file__).resolve().parents[2]
SOURCE, SITE = ROOT / "build" / "site-source", ROOT / "build" / "site"
NAMES = [*doorcrt.__all__, *(f"plots.{name}" for name in plots.__all__)]
# Two folders, because some file systems cannot tell Report from report.
PAGES = {
    name: f"api/{'classes' if name[0].isupper() else 'functions'}/{name}"
    for name in NAMES
}
CONTENTS = {
    "Analyse": [
        "analysis",
        "data",
        "from_r",
        "adjusting",
        "priorities",
        "missing",
        "subgroups",
    ],
    "Report": ["reporting", "/sample"],
    "Plan": ["planning", "custom", "randomizing", "monitoring"],
    "Notebooks": [
        f"/notebooks/{p.stem}" for p in sorted(ROOT.glob("notebooks/*.ipynb"))
    ],
    "Check": ["accuracy", "speed", "agreement", "methods", "paper"],
    "Reference": ["reference", "development", *(f"/{page}" for page in PAGES.values())],
}
SAMPLE = """# A sample report

This is the report that the first command on the home page writes. Its data are
`retinopathy` from the R package survival (Terry Therneau).
<a href="sample-report.html">Open it on a page of its own.</a>

<iframe src="sample-report.html"
  title="The report" width="100%" height="900"></iframe>
"""


def write(name, text):
    """Add a page to the site's source."""
    (SOURCE / name).parent.mkdir(parents=True, exist_ok=True)
    (SOURCE / name).write_text(text, encoding="utf-8")


def toctree(pages, option=":maxdepth: 1"):
    """Return the directive that lists some pages."""
    return "\n".join(["", "```{toctree}", option, "", *pages, "```", ""])


def write_contents():
    """Make the README the home page, above a page for each part of the manual."""
    for part, pages in CONTENTS.items():
        paths = [page if page.startswith("/") else f"/docs/{page}" for page in pages]
        write(f"parts/{part.lower()}.md", f"# {part}\n{toctree(paths)}")
    parts = toctree([f"parts/{part.lower()}" for part in CONTENTS], ":hidden:")
    write("index.md", (ROOT / "README.md").read_text(encoding="utf-8") + parts)
    write("sample.md", SAMPLE)


def write_names():
    """Give each public name a page, and link the reference to them."""
    for name, page in PAGES.items():
        directive = f".. autofunction:: doorcrt.{name}"
        if name[0].isupper():
            stop = "BaseEstimator, BaseException, dict, float, tuple"
            directive = f".. autoclass:: doorcrt.{name}\n   :inherited-members: {stop}"
        write(f"{page}.rst", f"{name}\n{'=' * len(name)}\n\n{directive}\n")

    lines = (ROOT / "docs" / "reference.md").read_text(encoding="utf-8").splitlines()
    for row, line in enumerate(lines):
        prefix = "plots." if "doorcrt.plots" in line else ""
        # In the table of extras, `report` is not the function.
        for name in re.findall(r"`(\w+)`", line) if "Jinja2" not in line else ():
            if prefix + name in PAGES:
                link = f"[`{name}`](../{PAGES[prefix + name]}.rst)"
                lines[row] = re.sub(rf"(?<!\[)`{name}`", link, lines[row])
    write("docs/reference.md", "\n".join(lines))


def main():
    """Gather the sources, and run Sphinx."""
    for folder in (SOURCE, SITE):
        shutil.rmtree(folder, ignore_errors=True)
    for folder in ("docs", "notebooks"):
        ignored = shutil.ignore_patterns(".*", "site")
        shutil.copytree(ROOT / folder, SOURCE / folder, ignore=ignored)
    write_contents()
    write_names()
    SITE.mkdir()
    runpy.run_path(str(ROOT / "docs" / "first_trial.py"))["main"](
        SITE / "sample-report.html"
    )
    settings = ["-W", "--keep-going", "-q", "-c", str(ROOT / "docs" / "site")]
    status = build_main([*settings, str(SOURCE), str(SITE)])
    print("The site has warnings." if status else f"The site is in {SITE}")
    return status


if __name__ == "__main__":
    sys.exit(main())
