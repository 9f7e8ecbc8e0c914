"""The saved file as a box of named groups: NetCDF, with a format version and checksums.

The HDF5 library trusts what it parses, and one wrong byte can send it into an endless loop. So a
file ends in a seal, a digest of all the bytes before it, which other NetCDF readers ignore.

HDF5 cuts the seal off a file that it opens for writing, even if nothing is then written, and format
1 never had one. Without a seal, we check the parts for which HDF5 keeps no checksum of its own,
parse the file, and compare its contents with a digest that it holds inside.
"""

from __future__ import annotations

import hashlib
import io
import struct
from collections.abc import Mapping
from os import PathLike
from pathlib import Path
from typing import NamedTuple

import h5py
import numpy as np
import xarray as xr

from .atomic import replacing

FORMAT, VERSION = "lqmix_pm", 4

_SEAL, _DIGEST_SIZE = b"\nlqmix_pm sha256\n", 32
_HEAP = b"GCOL\x01\0\0\0"  # begins each of HDF5's global heaps, which hold its text
_BOOKKEEPING = ("_NC", "_Netcdf4", "DIMENSION_LIST", "REFERENCE_LIST", "CLASS", "NAME")  # NetCDF's


class Contents(NamedTuple):
    groups: dict[str, xr.Dataset]
    is_verified: bool  # false for an older file that has lost its seal, and holds no digest


def write_groups(path: str | PathLike[str], groups: Mapping[str, xr.Dataset]) -> None:
    """Write a sealed file. An old one is replaced only once the new one is whole."""
    attrs = {"format": FORMAT, "format_version": VERSION}
    # In memory first: the HDF5 library can crash the process when a disk fills up.
    buffer = io.BytesIO()
    xr.DataTree.from_dict({"/": xr.Dataset(attrs=attrs), **groups}).to_netcdf(
        buffer, engine="h5netcdf"
    )
    with h5py.File(buffer, "r+") as file:
        file.attrs["contents_sha256"] = _contents_digest(file)
    seal = _SEAL + hashlib.sha256(buffer.getbuffer()).digest()
    buffer.seek(0, io.SEEK_END)
    buffer.write(seal)
    with replacing(path) as temporary:
        temporary.write_bytes(buffer.getbuffer())


def read_groups(path: str | PathLike[str]) -> Contents:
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
            _check_end(content)
            _check_heaps(content)
            _check_text_lengths(content)
        version, groups = _parse(content)
        matches = is_sealed or _matches_own_digest(content, groups)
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
    if matches is False or (matches is None and version == 1):
        raise damaged
    return Contents(groups, is_verified=bool(matches))


def _parse(content: bytes) -> tuple[int | None, dict[str, xr.Dataset]]:
    """Return our format version, and the groups if we can read them."""
    with xr.open_datatree(
        io.BytesIO(content), engine="h5netcdf", phony_dims="sort", decode_times=False
    ) as tree:
        if str(tree.attrs.get("format")) != FORMAT:
            return None, {}
        version = int(tree.attrs["format_version"])
        nodes = tree.children if version <= VERSION else {}
        groups = {name: node.to_dataset().load() for name, node in nodes.items()}
        return version, groups


def _check_seal(content: bytes) -> None:
    body = memoryview(content)[: -len(_SEAL) - _DIGEST_SIZE]
    if hashlib.sha256(body).digest() != content[-_DIGEST_SIZE:]:
        raise ValueError("the seal does not match")


def _check_end(content: bytes) -> None:
    """Refuse a file that goes on after the end that its header states: that is a broken seal."""
    is_our_layout = content[8] == 0  # the version of the header
    if is_our_layout and struct.unpack_from("<Q", content, 40)[0] != len(content):
        raise ValueError("the file does not end where it should")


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

    def check(_: str, item: h5py.HLObject) -> None:
        if isinstance(item, h5py.Dataset) and item.dtype == object and item.id.get_offset():
            # Each label is 16 bytes: its length, and its place in a heap.
            words = np.frombuffer(content, "<u4", 4 * item.size, item.id.get_offset())
            if (words[::4] > len(content)).any():
                raise ValueError("a label is longer than the file")

    with h5py.File(io.BytesIO(content)) as file:
        file.visititems(check)


def _matches_own_digest(content: bytes, groups: Mapping[str, xr.Dataset]) -> bool | None:
    """Compare a file with the digest inside it. Return None if it holds none."""
    with h5py.File(io.BytesIO(content)) as file:
        if "contents_sha256" in file.attrs:
            return str(file.attrs["contents_sha256"]) == _contents_digest(file)
        if "checksum" in file.attrs:
            return str(file.attrs["checksum"]) == _format_1_checksum(groups)
    return None


def _contents_digest(file: h5py.File) -> str:
    """Digest the names, attributes and values in all groups, however they are laid out on disk."""
    digest, names = hashlib.sha256(), list[str]()
    file.visit(names.append)
    for name in sorted(names):
        item = file[name]
        keys = sorted(key for key in item.attrs if not key.startswith(_BOOKKEEPING))
        digest.update(ascii([name, {k: np.ravel(item.attrs[k]).tolist() for k in keys}]).encode())
        if isinstance(item, h5py.Dataset):
            values = np.asarray(item[()])
            digest.update(ascii(values.shape).encode())
            is_text = values.dtype.kind in "OS"
            digest.update(ascii(values.tolist()).encode() if is_text else values.tobytes())
    return digest.hexdigest()


def _format_1_checksum(groups: Mapping[str, xr.Dataset]) -> str:
    digest = hashlib.sha256()
    for _, group in sorted(groups.items()):
        for name in sorted(map(str, group.data_vars)):
            values = group[name].values
            if values.dtype.kind == "f":
                values = np.where(np.isnan(values), np.nan, values)  # NaN has several spellings
            digest.update(values.astype(values.dtype.newbyteorder("<")).tobytes())
    return digest.hexdigest()
