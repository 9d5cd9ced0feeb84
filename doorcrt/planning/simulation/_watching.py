"""The progress bars of planning."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import TypeVar

from doorcrt._progress import with_progress

T = TypeVar("T")
_QUIET_SECONDS = 2.0


def watched(chunks: Iterator[T], name: str, n_chunks: int, shown: bool) -> Iterator[T]:
    """Show the progress of long work, if that was asked for."""
    return with_progress(chunks, name, n_chunks, _QUIET_SECONDS) if shown else chunks


@contextmanager
def counting(name: str, shown: bool = True) -> Iterator[Callable[[], object]]:
    """Yield a function to call after each chunk, for work of unknown length."""
    is_over = False
    chunks = watched(iter(lambda: is_over, True), name, 0, shown)
    try:
        yield lambda: next(chunks)
    finally:
        is_over = True
        next(chunks, None)  # lets the bar finish
