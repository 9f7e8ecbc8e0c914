import bz2
import gzip
import lzma
import subprocess
import sys
import zipfile

import numpy as np
import openpyxl
import pandas as pd
import pytest

import lqmix_pm as lq

from .files import csv, read_quietly

# The caps start after the imports, and count the processor's time so that a busy machine passes.
CAPPED = """
import resource, sys, time
import psutil, pyarrow.parquet, python_calamine, rdata
import lqmix_pm as lq

memory = psutil.Process().memory_info().vms + 400 * 2**20
resource.setrlimit(resource.RLIMIT_AS, (memory, memory))
seconds = int(time.process_time()) + 10
resource.setrlimit(resource.RLIMIT_CPU, (seconds, seconds))
for path in sys.argv[1:]:
    try:
        print(lq.read_table(path).shape)
    except ValueError as error:
        print(error)
"""
ROWS = b"1,2\n" * 2**20
capped = pytest.mark.skipif(sys.platform != "linux", reason="needs Linux's resource limits")


def read_capped(paths):
    command = [sys.executable, "-c", CAPPED, *map(str, paths)]
    done = subprocess.run(command, capture_output=True, text=True, timeout=120)
    assert done.returncode == 0, done.stderr
    return done.stdout.splitlines()


def write_ods(path, n_rows, n_columns):
    """Write a header, a block of ones, and empty cells to the sheet's end, as LibreOffice does."""
    row = '<table:table-row table:number-rows-repeated="{}">{}</table:table-row>'.format
    cell = '<table:table-cell table:number-columns-repeated="{}" {}/>'.format
    rows = (
        row(1, cell(1, 'office:value-type="string" office:string-value="y"'))
        + row(n_rows, cell(n_columns, 'office:value-type="float" office:value="1"'))
        + row(40_000, cell(16_384, ""))
    )
    with zipfile.ZipFile(path, "w") as archive:
        archive.writestr("mimetype", "application/vnd.oasis.opendocument.spreadsheet")
        archive.writestr("META-INF/manifest.xml", "<manifest:manifest/>")
        archive.writestr("content.xml", f'<table:table table:name="a">{rows}</table:table>')
    return path


def test_empty_cells_to_the_end_of_a_sheet_do_not_count(tmp_path):
    assert read_quietly(write_ods(tmp_path / "a.ods", 3, 1)).to_dict("list") == {"y": [1, 1, 1]}


@capped
def test_files_that_expand_a_thousandfold_are_refused_under_a_cap(tmp_path):
    for suffix, module in {"gz": gzip, "xz": lzma, "rds": gzip}.items():
        (tmp_path / f"a.{suffix}").write_bytes(module.compress(ROWS) * 250)  # 1 GB
    (tmp_path / "a.bz2").write_bytes(bz2.compress(b"1" * 2**22) * 250)
    book = openpyxl.Workbook()
    book.active.append(["id", "y"])
    book.save(tmp_path / "packed.xlsx")
    with zipfile.ZipFile(tmp_path / "packed.xlsx", "a", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("xl/media/padding", ROWS * 10)
    book.active["XFD1000000"] = 1
    book.save(tmp_path / "sparse.xlsx")
    zeros = pd.DataFrame(np.zeros((10**6, 20), bool)).rename(columns=str)
    zeros.to_parquet(tmp_path / "a.parquet", compression="zstd")
    write_ods(tmp_path / "a.ods", 10**6, 50)
    paths = sorted(tmp_path.iterdir())
    for path, message in zip(paths, read_capped(paths), strict=True):
        assert message.startswith(f"{path.name} expands to more than")


@capped
def test_line_of_20000_delimiters_is_refused_under_a_cap(tmp_path):
    body = "id,y\n" + "1,2\n" * 50_000
    texts = {
        "Line 1 ": ",".join(f"c{k}" for k in range(20_001)) + "\n" + body,
        "Line 50002 ": body + "," * 20_000,
        "Line 2 ": "id\ty\n1" + "\t" * 20_000 + "\n1\t2\n",
        "(50000, 2)": body + "," * 16_000,  # within the limit, and costs no more than its length
    }
    paths = [tmp_path / f"{k}.csv" for k in range(len(texts))]
    for path, text in zip(paths, texts.values(), strict=True):
        path.write_text(text)
    for start, message in zip(texts, read_capped(paths), strict=True):
        assert message.startswith(start)
        assert ("the limit is 16,384" in message) == start.startswith("Line")


@pytest.mark.parametrize(("suffix", "module"), [("gz", gzip), ("bz2", bz2), ("xz", lzma)])
def test_small_file_is_read_however_well_it_packs(suffix, module, tmp_path):
    path = tmp_path / f"a.csv.{suffix}"
    path.write_bytes(module.compress(b"id,y\n" + b"1,2\n" * 20_000))
    assert read_quietly(path).shape == (20_000, 2)


def test_text_file_beyond_the_memory_is_refused(tmp_path, monkeypatch):
    monkeypatch.setattr("lqmix_pm.data.limits.memory_limit", lambda: 10**8)
    with pytest.raises(ValueError, match=r"Reading a\.csv would need about 0\.2 GB"):
        lq.read_table(csv(tmp_path, "id,y\n" + "1,2\n" * 10**6))
