"""A damaged file gives an error. Files are read in a child process, which a hang cannot outlive."""

import json
import shutil
import subprocess
import sys
from pathlib import Path

import h5py
import numpy as np
import pytest
import xarray as xr

import lqmix_pm as lq
from lqmix_pm.results.saving import container
from lqmix_pm.results.saving.container import read_groups, write_groups
from tests.panels import ROOT

RELEASED = Path(__file__).parents[1] / "saved" / "format1" / "plain.nc"
GROUPS = {
    "estimate": xr.Dataset({"beta": ("term", [0.5, np.nan])}, {"term": ["é", "x"]}, {"G": 2}),
    "rows": xr.Dataset({"column_0": ("row", [3, 1, 2])}),
}
LOAD_EACH = """
import json, sys
from pathlib import Path
import lqmix_pm as lq

def read(path):
    fit = lq.load(path)
    return fit.coef_table().to_csv(), fit.predict().tolist(), fit.loglik

whole, copy, outcomes = Path(sys.argv[1]), Path(sys.argv[2]), []
expected = read(whole)
for place, mask in json.load(sys.stdin):
    content = bytearray(whole.read_bytes())
    content[place] ^= mask
    copy.write_bytes(content)
    try:
        outcomes.append("unchanged" if read(copy) == expected else f"wrong at {place}")
    except ValueError as error:
        outcomes.append("refused" if str(copy) in str(error) else str(error))
print(json.dumps(outcomes))
"""


@pytest.fixture
def path(tmp_path):
    write_groups(tmp_path / "groups.nc", GROUPS)
    return tmp_path / "groups.nc"


@pytest.fixture
def parsed(monkeypatch):
    """Keep files from xarray, and list its calls."""
    calls = []
    monkeypatch.setattr(xr, "open_datatree", lambda *given, **_: calls.append(given))
    return calls


def flipped(content, place, mask=0xFF):
    return content[:place] + bytes([content[place] ^ mask]) + content[place + 1 :]


def test_groups_come_back_and_xarray_reads_them_too(path):
    groups = read_groups(path).groups
    assert list(groups) == list(GROUPS)
    for name, group in GROUPS.items():
        xr.testing.assert_identical(groups[name], group)
        xr.testing.assert_identical(xr.load_dataset(path, group=name), group)
    assert (
        xr.load_dataset(path).attrs.items() >= {"format": "lqmix_pm", "format_version": 4}.items()
    )


def test_any_flipped_byte_is_refused_before_hdf5_sees_it(path, monkeypatch, parsed):
    whole = path.read_bytes()
    monkeypatch.setattr(h5py, "File", parsed.append)
    marker = range(len(whole) - 49, len(whole) - 32)
    for place in set(range(len(whole))) - set(marker):
        path.write_bytes(flipped(whole, place, 1 << place % 8))
        with pytest.raises(ValueError, match="damaged" if place > 3 else "not a fit"):
            read_groups(path)
    assert parsed == []


def test_file_whose_seal_is_damaged_or_cut_is_refused(path):
    whole = path.read_bytes()
    for back in {*range(1, 52)} - {49}:  # that cut takes off the seal and nothing else
        for content in (flipped(whole, len(whole) - back), whole[:-back]):
            path.write_bytes(content)
            with pytest.raises(ValueError, match="truncated or damaged"):
                read_groups(path)


def test_file_that_was_opened_for_writing_and_left_unchanged_still_opens(path):
    sealed = path.stat().st_size
    h5py.File(path, "r+").close()
    assert path.stat().st_size == sealed - 49
    groups, is_verified = read_groups(path)
    assert is_verified
    for name, group in GROUPS.items():
        xr.testing.assert_identical(groups[name], group)


@pytest.mark.parametrize(
    "change",
    [
        lambda file: file["estimate/beta"].__setitem__(0, 0.6),
        lambda file: file["estimate/term"].__setitem__(1, "z"),
        lambda file: file["rows/column_0"].__setitem__(2, 5),
        lambda file: file["estimate/beta"].attrs.create("scale_factor", 2.0),
        lambda file: file["estimate"].attrs.modify("G", 3),
        lambda file: file.move("rows", "other"),
    ],
)
def test_change_by_another_program_is_refused(path, change):
    with h5py.File(path, "r+") as file:
        change(file)
    with pytest.raises(ValueError, match="another program has changed it"):
        read_groups(path)


@pytest.mark.parametrize("name", ["format2/states", "format3/normal-effects", "format3/incomplete"])
def test_older_file_without_its_seal_opens_unless_its_rows_show_a_change(tmp_path, name):
    released = RELEASED.parents[1] / f"{name}.nc"
    path = shutil.copy(released, tmp_path)
    h5py.File(path, "r+").close()
    with pytest.warns(lq.LQMixWarning, match="save the result again"):
        assert lq.load(path).coef_table().equals(lq.load(released).coef_table())
    with h5py.File(path, "r+") as file:
        file["estimate/beta" if "states" in name else "estimate/beta_mean"][...] += 1
    with pytest.raises(ValueError, match="damaged"):
        lq.load(path)


def test_sealed_file_of_a_later_version_asks_for_an_upgrade(tmp_path, monkeypatch):
    with monkeypatch.context() as later:
        later.setattr(container, "VERSION", 5)
        write_groups(tmp_path / "later.nc", GROUPS)
    with pytest.raises(ValueError, match=r"format version 5.*Upgrade"):
        read_groups(tmp_path / "later.nc")


@pytest.mark.slow
@pytest.mark.parametrize("is_new", [False, True], ids=["format 1", "seal cut off"])
def test_flipped_byte_without_a_seal_is_refused_or_changes_nothing(tmp_path, is_new):
    whole = Path(shutil.copy(RELEASED, tmp_path))
    if is_new:
        lq.load(whole).save(whole)
        h5py.File(whole, "r+").close()
    content = whole.read_bytes()
    heap = content.index(b"GCOL")
    free = heap + len(content[heap : heap + 4096].rstrip(b"\0"))
    # The low byte of every word in the heap, which includes each size, and a sample of the rest.
    places = [*range(heap, free, 8), *range(0, len(content), 211)]
    flips = [(place, 0xFF) for place in places] + [(free - 1, 1), (free - 2, 0x10)]
    output = subprocess.check_output(
        [sys.executable, "-c", LOAD_EACH, whole, tmp_path / "copy.nc"],
        input=json.dumps(flips),
        cwd=ROOT,
        text=True,
        timeout=900,
    )
    assert set(json.loads(output)) == {"refused", "unchanged"}


def test_format_1_label_of_four_gigabytes_is_refused_unread(tmp_path, parsed):
    with h5py.File(RELEASED) as file:
        length = file["estimate/fixed_term"].id.get_offset()
    (tmp_path / "fit.nc").write_bytes(flipped(RELEASED.read_bytes(), length + 3))
    with pytest.raises(ValueError, match="truncated or damaged"):
        lq.load(tmp_path / "fit.nc")
    assert parsed == []
