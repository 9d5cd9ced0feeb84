"""A progress bar for long work, if tqdm is installed."""

import sys
from collections.abc import Iterator
from importlib.util import find_spec
from typing import TypeVar

T = TypeVar("T")


def with_progress(
    chunks: Iterator[T], name: str, n_chunks: int, quiet_seconds: float
) -> Iterator[T]:
    """Show a bar once the chunks have taken `quiet_seconds`."""
    if find_spec("tqdm") is None or sys.stderr is None:
        return chunks
    from tqdm import tqdm

    return iter(tqdm(chunks, name, n_chunks, unit="chunk", delay=quiet_seconds))
