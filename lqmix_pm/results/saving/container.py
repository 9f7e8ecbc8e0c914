"""The saved file as a box of named groups: NetCDF, with a format version and checksums.

The HDF5 library trusts what it parses, and one wrong byte can send it into an endless loop. So a
file ends in a seal, a digest of all the bytes before it, which other NetCDF readers ignore. A file
of format 1 has no seal: there we check the parts for which HDF5 keeps no checksum of its own.
"""

from __future__ import annotations

import hashlib
import io
import struct
from collections.abc import Mapping
from os import PathLike
from pathlib import Path

import numpy as np
import xarray as xr

from .atomic import replacing

FORMAT, VERSION = "lqmix_pm", 3

_SEAL, _DIGEST_SIZE = b"\nlqmix_pm sha256\n", 32
_HEAP = b"GCOL\x01\0\0\0"  # begins each of HDF5's global heaps, which hold its text


def write_groups(path: str | PathLike[str], groups: Mapping[str, xr.Dataset]) -> None:
    """Write a sealed file. An old one is replaced only once the new one is whole."""
    attrs = {"format": FORMAT, "format_version": VERSION}
    # In memory first: the HDF5 library can crash the process when a disk fills up.
    buffer = io.BytesIO()
    xr.DataTree.from_dict({"/": xr.Dataset(attrs=attrs), **groups}).to_netcdf(
        buffer, engine="h5netcdf"
    )
    seal = _SEAL + hashlib.sha256(buffer.getbuffer()).digest()
    buffer.seek(0, io.SEEK_END)
    buffer.write(seal)
    with replacing(path) as temporary:
        temporary.write_bytes(buffer.getbuffer())


def read_groups(path: str | PathLike[str]) -> dict[str, xr.Dataset]:
    """Return the groups of a file of any format version up to ours, or raise a ValueError."""
    foreign = ValueError(
        f"{path} is not a fit saved by lqmix_pm. Open other programs' NetCDF files with xarray "
        "or ArviZ, and tables with read_table()."
    )
    damaged = ValueError(
        f"{path} is truncated or damaged, or another program has changed it. Copy it again, or "
        "save the fit anew."
    )
    with Path(path).expanduser().open("rb") as file:
        start = file.read(4)
        if start != b"\x89HDF":
            raise damaged if len(start) < 4 else foreign
        content = start + file.read()
    is_sealed = content.endswith(_SEAL, 0, -_DIGEST_SIZE)
    try:
        if is_sealed:
            _check_seal(content)
        else:
            _check_heaps(content)
            _check_text_lengths(content)
        version, checksum, groups = _parse(content)
    except Exception as error:  # the libraries raise nearly every kind on a damaged file
        if isinstance(error, MemoryError | ImportError):
            raise
        raise damaged from None
    if version is None:
        raise foreign
    if version > VERSION:
        raise ValueError(
            f"{path} has format version {version}, and this lqmix_pm reads up to {VERSION}. "
            "Upgrade lqmix_pm to open it."
        )
    if not is_sealed and checksum != _format_1_checksum(groups):
        raise damaged
    return groups


def _parse(content: bytes) -> tuple[int | None, str | None, dict[str, xr.Dataset]]:
    """Return our format version, format 1's checksum, and the groups if we can read them."""
    with xr.open_datatree(
        io.BytesIO(content), engine="h5netcdf", phony_dims="sort", decode_times=False
    ) as tree:
        if str(tree.attrs.get("format")) != FORMAT:
            return None, None, {}
        version = int(tree.attrs["format_version"])
        nodes = tree.children if version <= VERSION else {}
        groups = {name: node.to_dataset().load() for name, node in nodes.items()}
        return version, tree.attrs.get("checksum"), groups


def _check_seal(content: bytes) -> None:
    body = memoryview(content)[: -len(_SEAL) - _DIGEST_SIZE]
    if hashlib.sha256(body).digest() != content[-_DIGEST_SIZE:]:
        raise ValueError("the seal does not match")


def _check_heaps(content: bytes) -> None:
    """Walk each heap as HDF5 will. It steps by each object's size, and for ever if that is 0."""
    start = content.find(_HEAP)
    while start >= 0:
        end = start + struct.unpack_from("<Q", content, start + 8)[0]
        at = start + 16
        while at + 16 <= end:
            index, size = struct.unpack_from("<H6xQ", content, at)
            # Object 0 is the free space, whose size includes its header.
            step = 16 + -(-size // 8) * 8 if index else size
            if step < 16 or at + step > end:
                raise ValueError("an object does not fit its heap")
            at += step
        start = content.find(_HEAP, at)


def _check_text_lengths(content: bytes) -> None:
    """Refuse a label that is longer than the file: HDF5 would first allocate gigabytes for it."""
    import h5py

    def check(_: str, item: h5py.HLObject) -> None:
        if isinstance(item, h5py.Dataset) and item.dtype == object and item.id.get_offset():
            # Each label is 16 bytes: its length, and its place in a heap.
            words = np.frombuffer(content, "<u4", 4 * item.size, item.id.get_offset())
            if (words[::4] > len(content)).any():
                raise ValueError("a label is longer than the file")

    with h5py.File(io.BytesIO(content)) as file:
        file.visititems(check)


def _format_1_checksum(groups: Mapping[str, xr.Dataset]) -> str:
    digest = hashlib.sha256()
    for _, group in sorted(groups.items()):
        for name in sorted(map(str, group.data_vars)):
            values = group[name].values
            if values.dtype.kind == "f":
                values = np.where(np.isnan(values), np.nan, values)  # NaN has several spellings
            digest.update(values.astype(values.dtype.newbyteorder("<")).tobytes())
    return digest.hexdigest()
