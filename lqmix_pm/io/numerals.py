"""Numbers as people write them: with either decimal mark, and with thousands set apart."""

import re
from collections.abc import Iterable

Readings = dict[str, float]  # by decimal mark


def _pattern(mark: str, group: str) -> re.Pattern[str]:
    grouped = rf"[1-9]\d{{0,2}}(?:[{group} '\u2019\xa0\u202f\u2009]\d{{3}})+"
    return re.compile(
        rf"[-+\u2212]?(?:(?:{grouped}|\d+)(?:[{mark}]\d*)?|[{mark}]\d+)(?:[eE][-+]?\d+)?"
    )


_NUMBER = {".": _pattern(".", ","), ",": _pattern(",", ".")}
_PLAIN = re.compile(r"-?\d+\.(?:\d\d?|\d{4,})")
_ORNAMENT = {mark: re.compile(rf"[^-+\deE{mark}]") for mark in _NUMBER}
_INFINITY = re.compile(r"[-+]?inf(inity)?", re.IGNORECASE | re.ASCII)


def readings(text: str) -> Readings:
    """Return the number that `text` is under each decimal mark that fits it."""
    if _PLAIN.fullmatch(text):  # most cells of most files
        return {".": float(text)}
    if _INFINITY.fullmatch(text):
        return dict.fromkeys(_NUMBER, float(text))
    found: Readings = {}
    for mark, pattern in _NUMBER.items():
        if pattern.fullmatch(text):
            plain = _ORNAMENT[mark].sub("", text.replace("\u2212", "-")).replace(mark, ".")
            is_whole = plain.lstrip("+-").isdigit() and len(plain) < 300  # a float must hold it
            found[mark] = int(plain) if is_whole else float(plain)
    return found


def is_number(cell: object) -> bool:
    return bool(readings(cell)) if isinstance(cell, str) else isinstance(cell, int | float)


def evident_marks(cells: Iterable[object]) -> set[str]:
    """Return the decimal marks that some cell of a mostly numeric column can only be read with."""
    found = [readings(cell) for cell in cells if isinstance(cell, str)]
    is_numeric = 2 * sum(map(bool, found)) >= len(found)
    return {mark for each in found if len(each) == 1 and is_numeric for mark in each}


def number(name: str, text: str, marks: set[str], dot_is_usual: bool) -> float | None:
    """Read a cell of column `name`, where the file or the user has shown `marks` to be in use."""
    found = readings(text)
    if len(marks) == 1:
        return found.get(next(iter(marks)))
    if len(set(found.values())) > 1 and (marks or "," in text or not dot_is_usual):
        raise ValueError(
            f"Column {name!r} holds {text!r}, which is {found['.']} with a decimal point and "
            f"{found[',']} with a decimal comma. Set decimal to '.' or ','."
        )
    return next(iter(found.values()), None)
