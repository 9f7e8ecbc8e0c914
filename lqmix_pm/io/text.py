"""From the bytes of a delimited file to rows of cells."""

import csv
import io
import re
from pathlib import Path

import chardet
import clevercsv

from lqmix_pm.data.limits import require_memory
from lqmix_pm.warning import warn

from .size import MAX_COLUMNS, unpacked

_ENCODINGS = ("utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252")
_DELIMITERS = "\t;|, "
_SAMPLE = 20_000  # characters, from which the delimiter is chosen
_TITLE = re.compile(r"\A(?:# .*\n)*(?:.*\n\r?\n)?")  # its commas say nothing of the table's
_BYTES_PER_CELL = 100


def read_rows(path: Path, encoding: str | None) -> tuple[dict[int, list[str]], str]:
    """Return the rows by the number of their first line, and the delimiter."""
    text = _decode(path, encoding).lstrip("\ufeff").rstrip("\x1a\0")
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
    lines = io.StringIO(text[hint.end() :] if hint else text, newline="").readlines()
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


def _decode(path: Path, encoding: str | None) -> str:
    raw = unpacked(path)
    guess = chardet.detect(raw, max_bytes=len(raw) + 1, include_encodings=_ENCODINGS)["encoding"]
    try:
        text = raw.decode(encoding or guess or "utf-8")
    except (UnicodeError, LookupError) as error:
        raise ValueError(
            f"{path.name} cannot be read as text: {error}. Set encoding, or if it is not a text "
            "file, give it the extension of its format."
        ) from None
    if encoding is None and "1252" in str(guess) and not text.isascii():
        warn(
            f"{path.name} is not Unicode, and is read as Windows-1252. "
            "If names look wrong, set encoding."
        )
    return text


def _delimiter(text: str) -> str:
    dialect = clevercsv.Detector().detect(_TITLE.sub("", text[:_SAMPLE]), delimiters=_DELIMITERS)
    return (dialect and dialect.delimiter) or "\t"  # a single column has none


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
