"""The library's own error and warning."""

import inspect
import warnings
from collections.abc import Iterable


class NotEstimableError(ValueError):
    """The data are valid, but this method has no estimate for them."""


class DOORWarning(UserWarning):
    """A result is missing or needs care; the message gives the cause."""


def warn(messages: Iterable[str]) -> None:
    """Issue each message as a warning that points at the user's own line."""
    for message in messages:
        frame, depth = inspect.currentframe(), 1
        while frame and frame.f_globals.get("__name__", "").startswith("doorcrt."):
            frame, depth = frame.f_back, depth + 1
        warnings.warn(message, DOORWarning, stacklevel=depth)
