"""Tells what a column of text holds: ISO dates, labels, or values that failed to parse."""

from __future__ import annotations

import re
import unicodedata
from decimal import Decimal
from typing import Any

import numpy as np
from sklearn.exceptions import DataConversionWarning

from .warn import warn

_ISO = re.compile(
    r"(?P<day>\d{4}-\d\d-\d\d|[12]\d{3}-\d\d$)"
    r"(?:[T ](?P<time>\d\d:\d\d(?::\d\d(?:\.\d+)?)?)"
    r" ?(?P<zone>Z|UTC|(?P<sign>[-+])(?P<hours>\d\d)(?::?(?P<minutes>\d\d))?)?)?"
)
# Digits with any of the usual signs, separators and exponents.
_DIGITS = r"[-+\u2212]?[.,]?\d[\d\s.,'\u2019]*(?:[eE][-+]?\d+)?"
_NUMERAL = re.compile(rf"\s*{_DIGITS}\s*%?\s*")
_PLAIN_NUMBER = re.compile(r"[-+]?\d+(\.\d*)?", re.ASCII)
_ACCENTS = re.compile("[\u0300-\u036f]")
_MONTH = (
    r"((jan|feb)(r?uary)?|mar(ch)?|apr(il)?|may|june?|july?|aug(ust)?|oct(ober)?"
    r"|(sept?|nov|dec)(ember)?)\.?"
)
_DOTTED_DATE = r"\d\d?\.\d\d?\.\d{2,4}"
_CLOCK = r"\d{1,3}:\d\d(:\d\d([.,]\d+)?)?\s*([ap]\.?m\.?)?"
_CURRENCY = r"(\w{0,2}[$\u00a3-\u00a5\u20a0-\u20bf]|usd|eur|gbp|chf)"
#: What text may be meant as, the cure, and its pattern.
_UNPARSED = [
    (
        "dates",
        "Parse them with their format, as by pandas.to_datetime, or write them as YYYY-MM-DD",
        rf"(\d{{1,4}}[-/.] ?\d\d?[-/.] ?\d{{1,4}}|\d\d?/\d{{4}}|\d{{4}}[-/ ]?[qw]\d\d?"
        rf"|(\w+,? )?(\d\d?\w{{0,2}}[-./ ]*)?{_MONTH}[-/, ]*\d+\w{{0,2}})([-/,T ].*)?",
    ),
    (
        "times or durations",
        "Convert them, as by pandas.to_timedelta",
        rf"(-?\d+ days?,? \+?)?{_CLOCK}",
    ),
    (
        "geometry",
        "Give each coordinate a column of its own, or make X a GeoDataFrame",
        r"(srid=\d+;)?((multi)?(point|linestring|polygon))\s*z?m?\s*\(.*|\{.*coordinates.*"
        rf"|[(\[]?{_DIGITS}([,;]\s*{_DIGITS})+[)\]]?",
    ),
    (
        "numbers with units or signs",
        "Strip those, and convert the rest to numbers in one unit",
        rf"[-+(<>~\u2264\u2265 ]*({_CURRENCY})?\s*{_DIGITS}\s*([^\d\s].{{0,11}})?",
    ),
]
_MOSTLY = 0.5  # of a column's labels
_NEARLY_ALL, _FEWEST_ROWS = 0.9, 10  # of its rows; fewer may all differ by chance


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
    text = str(label).casefold()
    if not (text.isascii() and text.isprintable()):
        letters = unicodedata.normalize("NFKD", " ".join(text.split()))
        text = _ACCENTS.sub("", "".join(filter(str.isprintable, letters)))
    text = " ".join(text.split()).removesuffix(".")
    return Decimal(text) if _PLAIN_NUMBER.fullmatch(text) else text


def worst_example(labels: list[Any]) -> Any:
    """The label that most likely kept a file's reader from giving numbers or dates."""
    odd = (each for each in labels if not (_PLAIN_NUMBER.fullmatch(str(each)) or iso_instant(each)))
    return next(odd, labels[0])


def numerals(labels: Any) -> list[Any]:
    return [each for each in labels if _NUMERAL.fullmatch(str(each))]


def check_labels(labels: list[Any], rows: int, name: Any) -> None:
    """Of text that is about to be read as categories, though no type says that it is."""
    sample = labels[:: 1 + len(labels) // 1000]
    numbers = [each for each in numerals(sample) if not re.fullmatch(_DOTTED_DATE, str(each))]
    if len(numbers) >= _MOSTLY * len(sample) > 0:
        raise ValueError(
            f"Column {name!r} holds numbers as text, such as {worst_example(labels)!r}. Convert "
            "it to numbers; or if they are labels, give it a categorical type."
        )
    suspicion = _unparsed(labels, sample)
    if suspicion is None and rows >= _FEWEST_ROWS and len(labels) > _NEARLY_ALL * rows:
        suspicion = (
            f"its {rows:,} rows have {len(labels):,} distinct values, such as {labels[0]!r}, so it "
            "says little of new rows. Drop it, or convert it to numbers or dates"
        )
    if suspicion:
        warn(
            f"Column {name!r} is read as categories, but {suspicion}. If they are labels, give the "
            "column a categorical type.",
            DataConversionWarning,
        )
    spellings: dict[Any, Any] = {}
    for label in labels:
        if (first := spellings.setdefault(loosely(label), label)) is not label:
            warn(
                f"Column {name!r} holds both {first!r} and {label!r}, which are read as two "
                "categories. Write them alike; or if they differ, give it a categorical type.",
                DataConversionWarning,
            )
            return


def _unparsed(labels: list[Any], sample: list[Any]) -> str | None:
    """What most of the labels seem to be meant as, with the cure."""
    if sum(iso_instant(each) is not None for each in sample) > _MOSTLY * len(sample):
        if odd := [each for each in labels if iso_instant(each) is None]:
            return f"holds ISO dates, and {odd[0]!r}, which is none. Mend or drop such rows"
        return "holds dates both with and without a time zone. Give them all a zone"
    for kind, cure, pattern in _UNPARSED:
        alike = [each for each in sample if re.fullmatch(pattern, str(each).strip(), re.I | re.S)]
        if len(alike) > _MOSTLY * len(sample):
            return f"seems to hold {kind}, such as {alike[0]!r}. {cure}"
    return None
