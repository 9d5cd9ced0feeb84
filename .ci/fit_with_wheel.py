"""Check that the installed wheel is complete, and fits a simulated trial."""

from pathlib import Path

import doorcrt

package = Path(doorcrt.__file__).parent
assert "site-packages" in package.parts, package
assert (package / "py.typed").exists()

scenario = doorcrt.Scenario(design="mixture", n_clusters=20, cluster_size=30, icc=0.1)
trial = scenario.sample(random_state=0)
model = doorcrt.HybridDOOR().fit(trial["y"], trial["treatment"], trial["cluster"])
low, high = model.confidence_interval()
assert 0 < low < model.estimate_ < high < 1
print(model.test())
