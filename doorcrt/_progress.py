"""A progress bar for long work, if tqdm is installed."""

import sys
from collections.abc import Iterator
from importlib.util import find_spec
from typing import TypeVar

T = TypeVar("T")


def with_progress(
    chunks: Iterator[T], name: str, n_chunks: int, quiet_seconds: float
) -> Iterator[T]:
    """Show a bar once the chunks have taken `quiet_seconds`, if someone can see it."""
    if not _is_watched() or find_spec("tqdm") is None:
        return chunks
    from tqdm import tqdm

    return iter(tqdm(chunks, name, n_chunks, unit="chunk", delay=quiet_seconds))


def _is_watched() -> bool:
    """Tell whether standard error goes to a terminal or a notebook, not to a log."""
    if type(sys.stderr).__module__.startswith("ipykernel."):
        return True
    # It may be None, or an object that only has `write`.
    return hasattr(sys.stderr, "isatty") and sys.stderr.isatty()
