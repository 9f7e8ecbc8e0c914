"""Refuse a small file that would unfold into a huge table, before it does."""

import bz2
import gzip
import io
import lzma
import re
import zipfile
import zlib
from collections.abc import Callable, Iterator
from pathlib import Path

from lqmix_pm.data.limits import require_memory

MAX_COLUMNS = 16_384  # as in Excel
# Tables of measurements pack 3 to 30 times, and gzip reaches 1,000 only on pure repetition.
_MAX_RATIO, _ALWAYS_ALLOWED = 200, 2 * 10**6
_FAIR_SAMPLE = 10**9  # unpacked bytes, from which the rest can be judged
_PACKINGS: dict[bytes, Callable[[io.BytesIO], io.BufferedIOBase]] = {
    rb"\x1f\x8b": gzip.open,
    rb"BZh\d1AY&SY": bz2.open,
    rb"\xfd7zXZ\x00": lzma.open,
}


def require_in_proportion(path: Path, size: int, unit: str = "bytes") -> None:
    """Raise if the content, of `size` bytes or cells, is out of all proportion to the file."""
    limit = max(_MAX_RATIO * path.stat().st_size, _ALWAYS_ALLOWED)
    if size > limit:
        raise ValueError(
            f"{path.name} expands to more than {limit:,} {unit}, the limit for a file of its size. "
            "Delete any stray cells far from the table, or unpack it and save it as plain CSV."
        )


def unpacked(path: Path) -> bytes:
    """Return the file's bytes, without their gzip, bzip2 or xz compression."""
    raw = path.read_bytes()
    opener = next((each for magic, each in _PACKINGS.items() if re.match(magic, raw)), None)
    if opener is None:
        return raw
    try:
        with io.BytesIO(raw) as source, opener(source) as stream:
            while stream.read(2**20):  # measure first and keep nothing, so refusal costs no memory
                size = stream.tell()
                if size > _FAIR_SAMPLE:
                    size = size * len(raw) // source.tell()
                require_in_proportion(path, size)
                require_memory(size, f"Unpacking {path.name}", "Save fewer rows or columns.")
            stream.seek(0)
            content = stream.read()
    except (OSError, EOFError, zlib.error, lzma.LZMAError) as error:
        raise ValueError(
            f"{path.name} is a damaged gzip, bzip2 or xz file: {error}. Copy or save it again."
        ) from None
    if any(re.match(magic, content) for magic in _PACKINGS):
        raise ValueError(f"{path.name} is compressed twice. Unpack it once.")
    return content


def workbook_bytes(path: Path) -> int:
    if not zipfile.is_zipfile(path):
        return path.stat().st_size
    with zipfile.ZipFile(path) as archive:
        return sum(member.file_size for member in archive.infolist())


def workbook_cells(path: Path) -> int:
    """Count the cells from A1 to the farthest filled one, all of which the reader allocates."""
    if not zipfile.is_zipfile(path):
        return 0
    with zipfile.ZipFile(path) as archive:
        if "content.xml" in archive.namelist():
            sheets = archive.read("content.xml").split(b"<table:table ")
            return sum(_extent(_filled_in_ods(sheet)) for sheet in sheets)
        names = filter(re.compile(r"xl/worksheets/[^/]+\.xml").fullmatch, archive.namelist())
        return sum(_extent(_filled_in_xlsx(archive.read(name))) for name in names)


def _extent(places: Iterator[tuple[int, int]]) -> int:
    height = width = 0
    for row, column in places:
        height, width = max(height, row), max(width, column)
    return height * width


def _filled_in_xlsx(sheet: bytes) -> Iterator[tuple[int, int]]:
    for cell in re.finditer(rb'<c r="([A-Z]{1,3})(\d{1,7})"[^<>/]*><[^/]', sheet):
        yield int(cell[2]), _column_number(cell[1])


def _filled_in_ods(sheet: bytes) -> Iterator[tuple[int, int]]:
    row = column = 0
    for tag in re.finditer(rb"<table:table-(row|cell)\b([^<>]*)", sheet):
        repeated = re.search(rb'-repeated="(\d+)"', tag[2])
        count = int(repeated[1]) if repeated else 1
        row, column = (row + count, 0) if tag[1] == b"row" else (row, column + count)
        if b"value-type" in tag[2]:
            yield row, column


def _column_number(letters: bytes) -> int:
    return sum((letter - 64) * 26**place for place, letter in enumerate(reversed(letters)))
