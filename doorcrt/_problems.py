"""The library's own error and warning."""

import inspect
import warnings
from collections.abc import Iterable
from typing import Literal, NamedTuple

# Between a user's line and a pipeline's step lie frames of scikit-learn and joblib.
_LIBRARIES = "doorcrt.", "sklearn.", "joblib."


class NotEstimableError(ValueError):
    """The data are valid, but this method has no estimate for them.

    See Also
    --------
    DOORWarning : Issued when there is an estimate, but no inference.
    """


class DOORWarning(UserWarning):
    """A result is missing or needs care; the message gives the cause.

    See Also
    --------
    NotEstimableError : Raised when there is no estimate at all.
    """


class Note(NamedTuple):
    """Something that the reader of a result must be told.

    A "data" note is a warning about the input, and a "warning" one about the fit.
    "advice" stands beside the result in every table. A "remark" is for the summary.

    The `finding` bears on the conclusion, and has no Python name, so that a clinician
    can read it in a report. The `advice` is for the analyst. Either may be empty.
    """

    kind: Literal["data", "warning", "advice", "remark"]
    finding: str
    advice: str = ""

    @property
    def text(self) -> str:
        """The whole note."""
        return f"{self.finding} {self.advice}".strip()


def warn(messages: Iterable[str]) -> None:
    """Issue each message as a warning that points at the user's own line."""
    for message in messages:
        frame, depth = inspect.currentframe(), 1
        while frame and frame.f_globals.get("__name__", "").startswith(_LIBRARIES):
            frame, depth = frame.f_back, depth + 1
        warnings.warn(message, DOORWarning, stacklevel=depth)
