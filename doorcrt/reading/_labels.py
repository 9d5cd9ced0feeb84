"""When two typed labels are the same label, and how messages show them."""

import math
import re
import unicodedata
from collections.abc import Hashable, Iterable, Sequence
from datetime import date, datetime, time
from decimal import Decimal
from numbers import Real
from typing import Any

import numpy as np

from doorcrt._arrays import Labels
from doorcrt.reading._foreign import R_INTEGER_NA, is_sas_zero

NUMBER = re.compile(r"[+\-\N{MINUS SIGN}]?(?:\d+\.?\d*|\.\d+)(?:[eE][+-]?\d+)?")
_INTEGER = re.compile(r"([+-]?\d{1,99})(?:\.0*)?")
_INVISIBLE = re.compile("[\u00ad\u200b\u200e\u200f\u2060\ufeff]")
_BOOLEANS = {"false": 0, "true": 1}
_SHOWN = 6


def tidy(text: str) -> str:
    """Compose accents, drop invisible marks and collapse all kinds of blank."""
    if not text.isascii():
        text = unicodedata.normalize("NFC", _INVISIBLE.sub("", text))
    return " ".join(text.replace("\0", "").split())


def plain(value: Any, name: str) -> Any:
    """Return a label as a tidy built-in value."""
    if isinstance(value, tuple):
        return tuple(plain(part, name) for part in value)
    if isinstance(value, np.floating):
        value = float(value)
    elif isinstance(value, np.generic) and value.dtype.kind not in "mM":
        value = value.item()
    if isinstance(value, int | float) and value == R_INTEGER_NA:
        return math.nan
    if isinstance(value, float) and is_sas_zero(value):
        return 0.0
    if isinstance(value, bytes):
        try:
            value = value.decode()
        except UnicodeDecodeError:
            raise ValueError(
                f"{name} holds bytes that are not UTF-8, such as {value!r}. "
                "Read the file with its encoding= set."
            ) from None
    if isinstance(value, Decimal):
        if value.is_nan():  # a signalling one cannot be hashed or compared
            return math.nan
        if value.is_finite() and value == value.to_integral_value():
            return int(value)
        return float(value)
    if isinstance(value, str):
        return tidy(value)
    return value


def label_key(label: Hashable) -> Hashable:
    """Return what all spellings of a plain label share: a number, or folded text."""
    if not isinstance(label, str):
        return label
    text = label.replace("\N{MINUS SIGN}", "-")
    if whole := _INTEGER.fullmatch(text):
        return int(whole[1])
    if NUMBER.fullmatch(text):
        number = float(text)
        return 0.0 if is_sas_zero(number) else number
    text = unicodedata.normalize("NFC", text.casefold())
    return _BOOLEANS.get(text, text)


def loose_key(label: Hashable) -> Hashable:
    """Return what a label shares with its likely mistypings, and a day with itself."""
    if isinstance(label, datetime) and label.time() == time():
        label = label.date()
    if isinstance(label, date):
        return label.isoformat()
    if not isinstance(label, str):
        return label
    text = unicodedata.normalize("NFKC", label).removesuffix(" 00:00:00")
    return label_key(text.rstrip(".,;:") or text)


def is_number(value: object) -> bool:
    """Tell whether a key is a real number."""
    return isinstance(value, Real) and not isinstance(value, np.timedelta64)


def is_infinite(value: object) -> bool:
    """Tell whether a key is plus or minus infinity."""
    return isinstance(value, float) and math.isinf(value)


def sort_labels(labels: Iterable[Any]) -> list[Any]:
    """Sort labels of any mix of types, numbers first."""
    labels = list(labels)
    try:
        return sorted(labels)
    except TypeError:
        numbers = sorted(filter(is_number, labels))
        others = (label for label in labels if not is_number(label))
        return numbers + sorted(others, key=lambda label: (str(label), repr(label)))


def object_array(values: Iterable[Any]) -> Labels:
    """Hold values in a one-dimensional array, converting none of them."""
    return np.fromiter(values, dtype=object)


def show(label: object) -> str:
    """Quote text, and print any other label as it is."""
    if isinstance(label, tuple):
        return f"({', '.join(map(show, label))})"
    if isinstance(label, np.generic) and label.dtype.kind in "biufU":
        label = label.item()
    if isinstance(label, float) and label.is_integer() and abs(label) < 1e15:
        label = int(label)
    if isinstance(label, str):
        return repr(str(label))
    return str(label)


def listing(labels: Sequence[Any] | Labels, counts: Iterable[int] | None = None) -> str:
    """List the first few labels, with their numbers of rows if given."""
    items = [show(label) for label in labels[:_SHOWN]]
    if counts is not None:
        pairs = zip(items, counts, strict=False)
        items = [f"{item} ({plural(count, 'row')})" for item, count in pairs]
    text = ", ".join(items)
    if len(labels) > _SHOWN:
        text += f" and {len(labels) - _SHOWN:,} more"
    return text


def plural(count: int, noun: str) -> str:
    """Count a noun in words."""
    if count != 1:
        noun += "s"
    return f"{count:,} {noun}"


def joined(items: Iterable[str]) -> str:
    """List items as a sentence does: "a, b and c"."""
    *others, last = items
    if not others:
        return last
    return f"{', '.join(others)} and {last}"
