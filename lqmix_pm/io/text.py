"""From the bytes of a delimited file to rows of cells."""

import codecs
import csv
import io
import re
from collections import Counter
from pathlib import Path

from lqmix_pm.data.limits import require_memory
from lqmix_pm.warning import warn

from .numerals import is_number
from .size import MAX_COLUMNS, unpacked

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_BINARY = (b"PK\x03\x04", b"\xd0\xcf\x11\xe0", b"PAR1", b"$FL", b"<stata_dta>", b"HEADER RECORD*")
# A comma comes late, since it also splits decimal commas evenly.
_DELIMITERS = ("\t", ";", "|", ",", " ")
_BYTES_PER_CELL = 100
_QUOTED = re.compile(r'(?<![^\t;|, \r\n])"(?:[^"]++|"")*+(?:"(?![^\t;|, \r\n])|\Z)')


def read_rows(path: Path, encoding: str | None) -> tuple[dict[int, list[str]], str]:
    """Return the rows by the number of their first line, and the delimiter."""
    text = _decode(path, encoding).rstrip("\x1a\0")
    if "\0" in text:
        number = text.count("\n", 0, text.index("\0")) + 1
        raise ValueError(
            f"Line {number} of {path.name} holds a zero byte, so the file may be damaged."
        )
    # Excel's own hint. The line stays, blank, so that later ones keep their numbers.
    hint = re.match(r'"?sep=(.)"?(?=[\r\n])', text)
    delimiter = hint[1] if hint else _delimiter(text)
    n_cells = text.count(delimiter) * (delimiter != " ") + text.count("\n")  # blanks also pad
    require_memory(
        _BYTES_PER_CELL * n_cells,
        f"Reading {path.name}",
        "Save it as Parquet, or save fewer columns.",
    )
    lines = _lines(text[hint.end() :] if hint else text)
    reader = csv.reader(lines, delimiter=delimiter, skipinitialspace=True)
    rows: dict[int, list[str]] = {}
    line = 1
    try:
        for row in reader:
            if len(row) > MAX_COLUMNS:
                raise csv.Error(f"it has {len(row):,} cells, and the limit is {MAX_COLUMNS:,}")
            if reader.line_num > line and _swallows_rows(
                row, lines[line - 1 : reader.line_num], delimiter
            ):
                raise csv.Error("a quotation mark is not closed")
            if row:
                rows[line] = row
            line = reader.line_num + 1
    except csv.Error as error:
        raise ValueError(
            f"Line {line} of {path.name} cannot be read: {error}. Correct it."
        ) from None
    if _has_r_row_names(text, rows):
        rows[1].insert(0, "")
    return rows, delimiter


def _lines(text: str) -> list[str]:
    return io.StringIO(text, newline="").readlines()  # splitlines() also splits at a form feed


def _swallows_rows(row: list[str], lines: list[str], delimiter: str) -> bool:
    """Tell a stray quotation mark from a comment of several lines."""
    unpadded = [re.sub(r'" +', '"' + " " * (delimiter == " "), line) for line in lines]
    try:
        next(csv.reader(unpadded, delimiter=delimiter, skipinitialspace=True, strict=True))
    except csv.Error:
        return True
    # Two stray marks close each other, with whole rows between them.
    whole_rows = (len(lines) - 1) * (len(row) - 1)
    return any(max(len(row), 3) <= cell.count(delimiter) == whole_rows for cell in row)


def _has_r_row_names(text: str, rows: dict[int, list[str]]) -> bool:
    """Recognise R's write.table, which starts each row with a quoted number that has no header."""
    header, *body = list(rows.values()) or [[]]
    return (
        text.startswith('"')
        and all(len(row) == len(header) + 1 for row in body)
        and len(set(re.findall(r'[\r\n]"(\d+)"', text))) == len(body)
    )


def _delimiter(text: str) -> str:
    """Return the first delimiter that splits about as many lines evenly as any does."""
    sample = _lines(_QUOTED.sub("text", text[:100_000]))[:300]
    even, numeric = {}, {}
    for delimiter in _DELIMITERS:
        rows = list(csv.reader(sample, delimiter=delimiter, skipinitialspace=True))
        widths = Counter(len(row) for row in rows if len(row) > 1)
        usual = max(widths, key=widths.__getitem__, default=-1)
        even[delimiter] = {place for place, row in enumerate(rows) if len(row) == usual}
        cells = [cell.strip() for place in even[delimiter] for cell in rows[place]]
        numeric[delimiter] = sum(map(is_number, cells)) / max(len(cells), 1)
    best = max(map(len, even.values()))
    first = next(each for each in _DELIMITERS if len(even[each]) >= 0.6 * best)
    # Lists such as a;b in the cells of a comma-separated file split evenly too, but not its header.
    return "," if even[first] < even[","] and numeric[first] < numeric[","] else first


def _decode(path: Path, encoding: str | None) -> str:
    raw = unpacked(path)
    if raw.startswith(_BINARY):
        raise ValueError(f"{path.name} is not a text file. Give it the extension of its format.")
    encoding = encoding or next((name for mark, name in _MARKS if raw.startswith(mark)), None)
    if encoding is None and 4 * raw[:200].count(0) > len(raw[:200]):
        encoding = "utf-16-le" if raw[1:200:2].count(0) > raw[:200:2].count(0) else "utf-16-be"
    try:
        return raw.decode(encoding or "utf-8").lstrip("\ufeff")
    except (UnicodeError, LookupError) as error:
        if encoding is not None:
            raise ValueError(
                f"{path.name} cannot be read as {encoding}: {error}. Set encoding."
            ) from None
    warn(
        f"{path.name} is not Unicode, and is read as Windows-1252. "
        "If names look wrong, set encoding."
    )
    try:
        return raw.decode("cp1252")
    except UnicodeError:
        return raw.decode("latin-1")
