"""Run one measurement on this version of the library and on an earlier one."""

import json
import os
import shutil
import subprocess
import sys
from pathlib import Path
from tempfile import TemporaryDirectory

ROOT = Path(__file__).parents[1]
RELEASE = "a1093e5"


def measured_in(version, module, function):
    """Return what a benchmark's function returns, under a version of the library.

    `version` is the folder of a checkout, or a git revision. The function runs in a
    process of its own, and must return something that JSON can hold.
    """
    code = f"import json, {module}; print(json.dumps({module}.{function}()))"
    with TemporaryDirectory() as folder:
        _copy_library(version, Path(folder))
        # The current folder comes first on the path, and holds the library alone.
        environment = os.environ | {"PYTHONPATH": str(ROOT)}
        command = [sys.executable, "-c", code]
        return json.loads(subprocess.check_output(command, cwd=folder, env=environment))


def _copy_library(version, folder):
    library = Path(version) / "doorcrt"
    if library.is_dir():
        shutil.copytree(library, folder / "doorcrt")
        return
    archive = subprocess.check_output(["git", "archive", version, "doorcrt"], cwd=ROOT)
    subprocess.run(["tar", "-x", "-C", folder], input=archive, check=True)
