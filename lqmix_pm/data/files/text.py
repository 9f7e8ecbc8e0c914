"""From the bytes of a delimited file to a grid of cells."""

import codecs
import csv
import gzip
import io
import re
from collections import Counter
from itertools import islice, zip_longest
from pathlib import Path
from typing import Any

import pandas as pd

from ...warning import warn

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
# A comma comes late, since it also splits decimal commas evenly.
_DELIMITERS = ("\t", ";", "|", ",", " ")


def read_cells(path: Path, encoding: str | None) -> tuple[pd.DataFrame, str]:
    """Return the cells by line number, with None beyond a line's end, and the delimiter."""
    text = _decode(path, encoding).rstrip("\x1a\0")
    if "\0" in text:
        number = text.count("\n", 0, text.index("\0")) + 1
        raise ValueError(
            f"Line {number} of {path.name} holds a zero byte, so the file may be damaged."
        )
    # Excel's own hint. The line stays, blank, so that later ones keep their numbers.
    hint = re.match(r'"?sep=(.)"?(?=[\r\n])', text)
    delimiter = hint[1] if hint else _delimiter(text)
    reader = _reader(text[hint.end() :] if hint else text, delimiter)
    rows: dict[int, list[str]] = {}
    line = 1
    try:
        for row in reader:
            spans_lines, many = reader.line_num > line, max(len(row), 3)
            if spans_lines and any(cell.count(delimiter) >= many for cell in row):
                raise csv.Error("a quotation mark is not closed")
            rows[line], line = row, reader.line_num + 1
    except csv.Error as error:
        raise ValueError(
            f"Line {line} of {path.name} cannot be read: {error}. Correct it."
        ) from None
    if _has_r_row_names(text, rows):
        rows[1].insert(0, "")
    columns = dict(enumerate(zip_longest(*rows.values())))
    return pd.DataFrame(columns, index=list(rows), dtype=object), delimiter


def _has_r_row_names(text: str, rows: dict[int, list[str]]) -> bool:
    """Recognise R's write.table, which starts each row with a quoted number that has no header."""
    header, *body = [row for row in rows.values() if row] or [[]]
    return (
        text.startswith('"')
        and all(len(row) == len(header) + 1 for row in body)
        and len(set(re.findall(r'[\r\n]"(\d+)"', text))) == len(body)
    )


def _reader(text: str, delimiter: str) -> Any:
    return csv.reader(io.StringIO(text, newline=""), delimiter=delimiter, skipinitialspace=True)


def _delimiter(text: str) -> str:
    """Return the first delimiter that splits about as many lines evenly as any does."""
    evenness = {}
    for delimiter in _DELIMITERS:
        rows = islice(_reader(text[:100_000], delimiter), 300)
        widths = Counter(len(row) for row in rows if len(row) > 1)
        evenness[delimiter] = max(widths.values(), default=0)
    best = max(evenness.values())
    return next(delimiter for delimiter in _DELIMITERS if evenness[delimiter] >= 0.6 * best)


def _decode(path: Path, encoding: str | None) -> str:
    raw = path.read_bytes()
    if raw.startswith(b"\x1f\x8b"):
        try:
            raw = gzip.decompress(raw)
        except (OSError, EOFError) as error:
            raise ValueError(f"{path.name} is a damaged gzip file: {error}") from None
    if raw.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0", b"PAR1", b"$FL", b"<stata_dta>")):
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
