"""Tells what text holds: ISO dates, labels, or values that failed to parse."""

from __future__ import annotations

import re
import unicodedata
from decimal import Decimal
from typing import Any

import numpy as np

from .._types import Ints

_ISO = re.compile(
    r"(?P<day>\d{4}-\d\d-\d\d|[12]\d{3}-\d\d$)"
    r"(?:[T ](?P<time>\d\d:\d\d(?::\d\d(?:\.\d+)?)?)"
    r" ?(?P<zone>Z|UTC|(?P<sign>[-+])(?P<hours>\d\d)(?::?(?P<minutes>\d\d))?)?)?"
)
_PLAIN_NUMBER = re.compile(r"[-+]?\d+(\.\d*)?", re.ASCII)
_ACCENTS = re.compile("[\u0300-\u036f]")
_MONTH = (
    r"((jan|feb)(r?uary)?|mar(ch)?|apr(il)?|may|june?|july?|aug(ust)?|oct(ober)?"
    r"|(sept?|nov|dec)(ember)?)"
)
_WEEKDAY = r"(mon|tues?|wed(nes)?|thu(rs)?|fri|sat(ur)?|sun)(day)?"
_CURRENCY = r"\w{1,2}\$|usd|eur|gbp|chf"
#: How a value begins: with a digit, after any signs and any part of a date or a price; or as
#: geometry in WKT or GeoJSON.
_VALUE = re.compile(
    rf"\W*({_WEEKDAY}\W*)?({_MONTH}|q[1-4]\b|{_CURRENCY})?\W*\d"
    r"|(srid=\d+;)?(multi)?(point|linestring|polygon)[ zm]*\(|\{.*coordinates",
    re.IGNORECASE,
)


def iso_instant(label: Any) -> tuple[np.datetime64, bool] | None:
    """The instant in UTC, and whether the text gave a zone. None if it is no ISO date."""
    match = _ISO.fullmatch(label.strip()) if isinstance(label, str) else None
    if match is None:
        return None
    day, time, zone, sign, hours, minutes = match.groups()
    try:
        local = np.datetime64(f"{day}T{time[:15]}" if time else day, "us")
    except ValueError:  # such as a thirteenth month
        return None
    if sign:
        local -= np.timedelta64(int(f"{sign}1") * (60 * int(hours) + int(minutes or 0)), "m")
    return local, zone is not None


def loosely(label: Any) -> Any:
    """Equal for labels that differ only in case, spacing, accents, or how a number is written."""
    letters = unicodedata.normalize("NFKD", " ".join(str(label).casefold().split()))
    text = _ACCENTS.sub("", "".join(filter(str.isprintable, letters)))
    text = " ".join(text.split()).removesuffix(".")
    return Decimal(text) if _PLAIN_NUMBER.fullmatch(text) else text


def is_numeral(label: Any) -> bool:
    return isinstance(label, int | float) or _PLAIN_NUMBER.fullmatch(str(label).strip()) is not None


def worst_example(labels: list[Any]) -> Any:
    """The label that most likely kept a file's reader from giving numbers or dates."""
    return next((each for each in labels if not (is_numeral(each) or iso_instant(each))), labels[0])


def check_labels(labels: list[Any], codes: Ints, name: Any) -> None:
    """Of text that is about to be read as categories, though no type says that it is."""
    cure = "give the column a categorical type, as by astype('category')"
    values = np.array([_VALUE.match(str(each)) is not None for each in labels])
    if max(values.mean(), values[codes].mean()) > 0.5:
        raise ValueError(
            f"Column {name!r} holds dates, points or numbers as text, such as "
            f"{worst_example(labels)!r}. Convert it: mend any bad cells, parse dates with their "
            "format, strip units and signs, and give each coordinate a column of its own. If they "
            f"are labels, {cure}."
        )
    check_spelling(labels, f"Column {name!r}", cure)


def check_spelling(labels: list[Any], holder: str, cure: str) -> None:
    """That no two of these distinct labels may be one that is written in two ways."""
    spellings: dict[Any, Any] = {}
    for label in labels:
        if (first := spellings.setdefault(loosely(label), label)) is not label:
            raise ValueError(
                f"{holder} holds both {first!r} and {label!r}. Write them alike; or if they "
                f"differ, {cure}."
            )
