"""The first whole number at which a rising condition holds."""

from collections.abc import Callable


def settle(
    is_met: Callable[[int], bool], start: int, least: int, most: int
) -> int | None:
    """Step away from `start`, ever further, until the answer changes; then bisect."""
    short, enough, step = start, start, 1
    while not is_met(enough):
        if enough == most:
            return None
        short, enough, step = enough, min(enough + step, most), 3 * step
    while short >= least and is_met(short):
        enough, short, step = short, max(short - step, least - 1), 3 * step
    return bisect(is_met, short, enough)


def bisect(is_met: Callable[[int], bool], short: int, enough: int) -> int:
    """Return the first number after `short` that meets it, as `enough` does."""
    while enough - short > 1:
        middle = (short + enough) // 2
        short, enough = (short, middle) if is_met(middle) else (middle, enough)
    return enough
