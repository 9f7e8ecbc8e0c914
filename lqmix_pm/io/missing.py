"""Which values are missing, in every format, and which of them deserve a second look."""

import datetime
import re
from collections.abc import Collection, Iterable, Mapping
from contextlib import suppress
from decimal import Decimal

import numpy as np
import pandas as pd

from lqmix_pm.data.table import listing
from lqmix_pm.warning import warn

from .numerals import readings

Labels = Mapping[float | str, str]  # a column's value labels, by code

_USUAL = {
    *("na", "n/a", "n.a.", "n.a", "nan", "null", "<na>", "nat", "\\n"),
    *(".", "..", "-", "--", "\u2013", "\u2014", "?"),
    *("#n/a", "#na", "#nv", "#null!", "#div/0!", "#value!", "#num!"),
}
# Among text, these may be real levels: a treatment can be "none".
_USUAL_AMONG_NUMBERS = _USUAL | {"none", "nil", "missing", "unknown"}
_SENTINELS = (-99, -999, -9999)
# The whole label, or a whole part of it: "Refused treatment" and "Missing teeth" are answers.
_NON_ANSWER = re.compile(
    r"(?:^[\W\d]*|[/,;:(]\s*|\s(?:-|or)\s)"
    r"(?:refus(?:ed|al|e)?(?: to \w+)?|(?:declined?|prefers? not) to (?:answer|say|state)"
    r"|(?:do|does|did) ?n[o'\u2019]?t (?:know|apply|answer)|can(?:not|'t) say|dk|n/?a"
    r"|not (?:applicable|answered|asked|ascertained|available|known|stated|recorded|reported"
    r"|done|assessed|in universe)|inapplicable|no answer|non-?response|(?:\w+ )?skip(?:ped)?"
    r"|(?:system )?missing(?: data| value)?|unknown|keine angabe|verweigert|wei(?:ß|ss) nicht"
    r"|trifft nicht zu|ne sait pas|no sabe|no contesta)"
    r"(?:\W*$|\s*[/,;:()]|\s(?:-|or)\s)",
    re.IGNORECASE,
)


class Missing:
    """The missing values that the user has named, or the usual words if there are none."""

    def __init__(self, named: Collection[str] | None, decimal: str | None) -> None:
        self.named = named
        self._values: set[object] = set()
        for word in named or ():
            if found := readings(word):
                value = found.get(decimal or ".", next(iter(found.values())))
                with np.errstate(over="ignore"):  # Stata holds -99.9 in single precision
                    self._values |= {value, float(np.float32(value)) if value % 1 else value}
            elif re.match(r"\d{4}-\d\d-\d\d", word):
                with suppress(ValueError):
                    self._values.add(datetime.datetime.fromisoformat(word))

    def is_named(self, value: object) -> bool:
        """Match text by its spelling, and numbers and dates by their value."""
        if isinstance(value, str):
            word = value.strip().lower()
            if word in (self.named or ()):
                return True
            found = set(readings(word).values()) if self._values else set()
            return len(found) == 1 and found <= self._values
        if isinstance(value, datetime.datetime):
            return value.replace(tzinfo=None) in self._values
        if isinstance(value, datetime.date):
            return datetime.datetime.combine(value, datetime.time()) in self._values
        if isinstance(value, Decimal) and value != value.to_integral_value():
            return float(value) in self._values
        is_number = isinstance(value, int | float | Decimal) and not isinstance(value, bool)
        return is_number and value in self._values

    def is_cell(self, cell: object, among_numbers: bool = False) -> bool:
        """Judge a cell of a text file or a sheet, which have no missing value of their own."""
        if cell is None or cell == "":
            return True
        if self.named is not None:
            return self.is_named(cell)
        usual = _USUAL_AMONG_NUMBERS if among_numbers else _USUAL
        return isinstance(cell, str) and cell.lower() in usual

    def blanked(self, column: pd.Series, labels: Labels) -> pd.Series:
        """Return a typed column without the named values, and the codes that they label."""
        codes = [code for code, label in labels.items() if self.is_named(label)]
        if isinstance(column.dtype, pd.CategoricalDtype):
            return column.cat.remove_categories(list(filter(self.is_named, column.cat.categories)))
        if column.dtype == object:  # may hold lists, which cannot be hashed
            gone = np.array([self.is_named(value) for value in column], bool)
        else:
            rows, distinct = pd.factorize(column)
            gone = np.array([*map(self.is_named, distinct.tolist()), False])[rows]
        if codes:
            gone |= column.isin(codes).to_numpy(bool)
        if gone.any() and column.dtype.kind in "iu" and column.abs().max() >= 2**53:
            column = column.convert_dtypes()  # floats would round these
        return column.mask(gone) if gone.any() else column

    def remaining(self, labels: Labels) -> Labels:
        return {c: text for c, text in labels.items() if not any(map(self.is_named, (c, text)))}


def warn_of_non_answers(name: str, column: pd.Series, labels: Labels) -> None:
    """Warn of values in a typed column that seem to stand for no value."""
    present = set(column.dropna().unique()) if labels else set()
    labelled = {code: labels[code] for code in sorted(labels) if code in present}
    numbers = column.to_numpy(float, na_value=np.nan) if column.dtype.kind in "if" else np.empty(0)
    negative = np.unique(numbers[numbers < 0])
    # Surveys label the negative codes of a measurement, in any language, and nothing else.
    only_negative = 0 < len(negative) < len(present) and set(negative) == set(labels)
    if odd := {
        c: text for c, text in labelled.items() if only_negative or _NON_ANSWER.search(text)
    }:
        codes = [code if isinstance(code, str) else f"{code:.15g}" for code in odd]
        warn(
            f"Column {name!r} holds {', '.join(codes)}, labelled {listing(odd.values())}, which "
            f"will count as data. If that is no answer, set missing={list(odd.values())}."
        )
    elif len(negative) == 1 and negative[0] in _SENTINELS:
        warn(
            f"Column {name!r} holds {negative[0]:g} and no other negative number. "
            "If it marks a missing value, set missing."
        )


def warn_of_lost_levels(name: str, dropped: Iterable[object], kept: Collection[object]) -> None:
    """Warn if a usual word for missing looks like the text around it, as NA among MZ and NE."""
    for word in map(str, dropped):
        shapes = (r"[A-Z]{2}", r"[A-Z]{3}", r"[A-Z][a-z]", r"[A-Z][a-z]{2}", r"[-+]+")
        shape = next((re.compile(each) for each in shapes if re.fullmatch(each, word)), None)
        if shape and 2 * sum(bool(shape.fullmatch(str(cell))) for cell in kept) > len(kept):
            warn(
                f"Column {name!r} holds {word!r} among codes such as {listing(kept, 3)}, and it is "
                "read as missing. If it is a code, set missing to the file's own spellings of a "
                "missing value, or to [''] for empty cells only."
            )
