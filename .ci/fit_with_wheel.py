"""Fit a simulated trial with the installed wheel, and report it to any given paths."""

import sys
from pathlib import Path
from zipfile import ZipFile

import doorcrt

package = Path(doorcrt.__file__).parent
assert "site-packages" in package.parts, package
assert (package / "py.typed").exists()

scenario = doorcrt.Scenario(design="mixture", n_clusters=20, cluster_size=30, icc=0.1)
trial = scenario.sample(random_state=0)
columns = trial["y"], trial["treatment"], trial["cluster"]
model = doorcrt.HybridDOOR().fit(*columns)
low, high = model.confidence_interval()
assert 0 < low < model.estimate_ < high < 1
print(model.test())

for name in sys.argv[1:]:
    path = doorcrt.report(model, *columns).save(name)
    if path.suffix == ".docx":
        with ZipFile(path) as archive:
            assert any(part.startswith("word/media/") for part in archive.namelist())
            text = archive.read("word/document.xml").decode()
    else:
        text = path.read_text(encoding="utf-8")
    assert f"({low:.3f} to {high:.3f})" in text, path
