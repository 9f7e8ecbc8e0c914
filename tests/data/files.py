"""Shared by the tests of reading files."""

import warnings
from pathlib import Path

import lqmix_pm as lq

SAMPLES = Path(__file__).with_name("samples")


def read_quietly(path, **options):
    with warnings.catch_warnings():
        warnings.simplefilter("error", lq.LQMixWarning)
        return lq.read_table(path, **options)


def csv(folder, text):
    (folder / "a.csv").write_text(text, encoding="utf-8")
    return folder / "a.csv"


def csv_column(folder, name, cells):
    """Write `cells` as the second column of a file."""
    return csv(folder, f"row,{name}\n" + "".join(f"{k},{cell}\n" for k, cell in enumerate(cells)))


def values(column):
    return column.astype(object).where(column.notna(), None).tolist()
