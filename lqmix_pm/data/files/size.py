"""Refuse a small file that would unfold into a huge table, before it does."""

import bz2
import gzip
import io
import lzma
import re
import zipfile
import zlib
from collections.abc import Callable
from pathlib import Path

MAX_COLUMNS = 16_384  # as in Excel
# Tables of measurements pack 3 to 30 times, and gzip reaches 1,000 only on pure repetition.
_MAX_RATIO, _ALWAYS_ALLOWED, _NEVER_ALLOWED = 200, 10**7, 4 * 10**9
_PACKINGS: dict[bytes, Callable[[io.BytesIO], io.BufferedIOBase]] = {
    rb"\x1f\x8b": gzip.open,
    rb"BZh\d1AY&SY": bz2.open,
    rb"\xfd7zXZ\x00": lzma.open,
}


def require_in_proportion(path: Path, size: int, unit: str = "bytes") -> None:
    """Raise if the content, of `size` bytes or cells, is out of all proportion to the file."""
    limit = min(max(_MAX_RATIO * path.stat().st_size, _ALWAYS_ALLOWED), _NEVER_ALLOWED)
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
        with opener(io.BytesIO(raw)) as stream:
            while stream.read(2**20):  # measure first and keep nothing, so refusal costs no memory
                require_in_proportion(path, stream.tell())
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
    cells = 0
    with zipfile.ZipFile(path) as archive:
        for name in filter(re.compile(r"xl/worksheets/[^/]+\.xml").fullmatch, archive.namelist()):
            height = width = 0
            for cell in re.finditer(rb'<c r="([A-Z]{1,3})(\d{1,7})"[^<>/]*><', archive.read(name)):
                height, width = max(height, int(cell[2])), max(width, _column_number(cell[1]))
            cells += height * width
    return cells


def _column_number(letters: bytes) -> int:
    return sum((letter - 64) * 26**place for place, letter in enumerate(reversed(letters)))
