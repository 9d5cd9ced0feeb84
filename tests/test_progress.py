"""A progress bar shows where someone can watch it, and never in a log."""

import io
import sys
from functools import partial
from types import SimpleNamespace

import nbformat
import pytest
from nbclient import NotebookClient

import doorcrt
from doorcrt._progress import with_progress
from tests.examples import P


class Terminal(io.StringIO):
    def isatty(self):
        return True


def run():
    return list(with_progress(iter("abc"), "working", 3, quiet_seconds=0))


@pytest.mark.parametrize(("stream", "shown"), [(Terminal, True), (io.StringIO, False)])
def test_a_terminal_shows_the_bar_and_a_log_does_not(stream, shown, monkeypatch):
    monkeypatch.setattr(sys, "stderr", stream())
    assert run() == ["a", "b", "c"]
    assert ("working" in sys.stderr.getvalue()) == shown


@pytest.mark.parametrize("stream", [None, SimpleNamespace(write=pytest.fail)])
def test_standard_error_need_not_be_a_file(stream, monkeypatch):
    monkeypatch.setattr(sys, "stderr", stream)
    assert run() == ["a", "b", "c"]


def test_a_notebook_shows_the_bar():
    cell = nbformat.v4.new_code_cell(
        "from doorcrt._progress import with_progress\n"
        "list(with_progress(iter('abc'), 'working', 3, 0))"
    )
    notebook = NotebookClient(nbformat.v4.new_notebook(cells=[cell])).execute()
    assert any("working" in out.get("text", "") for out in notebook.cells[0].outputs)


@pytest.mark.parametrize(
    ("module", "call"),
    [
        ("_components", doorcrt.component_analysis),
        ("randomization._test", partial(doorcrt.randomization_test, scheme="clusters")),
    ],
)
def test_a_long_analysis_shows_the_bar(module, call, monkeypatch):
    model = doorcrt.BetweenClusterDOOR().fit(*P)
    monkeypatch.setattr(sys, "stderr", Terminal())
    call(model)
    assert not sys.stderr.getvalue()
    monkeypatch.setattr(f"doorcrt.analysis.{module}._QUIET_SECONDS", 0)
    call(model)
    assert "100%" in sys.stderr.getvalue()
