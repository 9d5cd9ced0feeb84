"""A table as plain text.

`DataFrame.to_string` sets an option of pandas while it runs, and threads can leave that
option changed.
"""

from collections.abc import Callable, Mapping, Sequence


def aligned(
    columns: Mapping[str, Sequence[str]], pad: Callable[[str, int], str] = str.rjust
) -> str:
    """Set columns of text side by side, each under its heading."""
    padded = []
    for heading, cells in columns.items():
        width = max(map(len, [heading, *cells]))
        padded.append([pad(text, width) for text in (heading, *cells)])
    return "\n".join("  ".join(row).rstrip() for row in zip(*padded, strict=True))
