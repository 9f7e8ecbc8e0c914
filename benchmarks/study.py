"""What the studies and benchmarks share: options, resumable cells and tables for the docs."""

import argparse
import json
import warnings
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from multiprocessing import get_context
from pathlib import Path

import numpy as np
import pandas as pd

ROOT = Path(__file__).resolve().parents[1]
TABLES = ROOT / "docs" / "tables"


def options(description, panels, parts=()):
    parser = argparse.ArgumentParser(description=description)
    parser.add_argument("--panels", type=int, default=panels, help="simulated panels for each cell")
    parser.add_argument("--processes", type=int, help="by default, one for each core")
    parser.add_argument("--cache", type=Path, help="a folder of finished cells, to resume from")
    parser.add_argument("--out", type=Path, default=TABLES, help="where the tables go")
    if parts:
        parser.add_argument("--parts", nargs="+", choices=parts, default=parts)
    return parser.parse_args()


def run_cells(work, cells, settings, *arguments):
    """Return `work(cell, *arguments)`, a list of rows, as a table for each cell."""
    run = partial(_run_cell, work, settings.cache, arguments)
    with ProcessPoolExecutor(settings.processes, get_context("spawn")) as pool:
        return dict(zip(cells, map(pd.DataFrame, pool.map(run, cells)), strict=True))


def _run_cell(work, cache, arguments, cell):
    name = "-".join(map(str, [work.__name__, *cell, *arguments]))
    if cache and (cache / name).exists():
        return json.loads((cache / name).read_text())
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        rows = work(cell, *arguments)
    if cache:
        cache.mkdir(parents=True, exist_ok=True)
        (cache / name).write_text(json.dumps(rows))
    print("done:", name, flush=True)
    return rows


def percent(hits):
    """Write a rate with its Monte Carlo standard error."""
    rate = np.mean(hits)
    return f"{100 * rate:.1f} ± {100 * np.sqrt(rate * (1 - rate) / len(hits)):.1f}"


def covered(rows, count=3):
    """Do the same for `covers`, of which each panel has so many in turn, not independent."""
    shares = rows["covers"].to_numpy(float).reshape(-1, count).mean(axis=1)
    return f"{100 * shares.mean():.1f} ± {100 * shares.std(ddof=1) / np.sqrt(len(shares)):.1f}"


def publish(folder, name, rows):
    """Print rows of text as a table. If the manual includes it, write it there without targets."""
    table = pd.DataFrame(rows).fillna("")
    print(f"\n{name}\n\n{_markdown(table)}", flush=True)
    pages = (page.read_text(encoding="utf-8") for page in TABLES.parent.glob("*.md"))
    if folder != TABLES or any(f"tables/{name}.md" in page for page in pages):
        folder.mkdir(parents=True, exist_ok=True)
        filled = table.loc[:, (table != "").any()]  # a peer may not be installed
        text = _markdown(filled.drop(columns=["target", "limit"], errors="ignore"))
        (folder / f"{name}.md").write_text(text, encoding="utf-8")


def _markdown(table):
    lines = [table.columns, ["---"] * table.shape[1], *table.to_numpy()]
    return "".join(f"| {' | '.join(map(str, line))} |\n" for line in lines)
