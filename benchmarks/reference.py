"""The reference cases, which live beside the checkout."""

import json
from pathlib import Path

import pandas as pd

from .study import ROOT

SHARED = ROOT.parent / "shared"


def _with_table(case):
    table = pd.read_csv(SHARED / "data" / Path(case["data"]).name)
    return case | {"table": table, "call": case["call"] | {"errors": "ald"}}


def cases():
    """Return each ALD mixture with its table, by name; none if the folder is absent."""
    file = SHARED / "reference" / "cases.json"
    if not file.exists():
        print("../shared is absent, so the reference cases are skipped.")
        return {}
    return {
        case["name"]: _with_table(case)
        for case in json.loads(file.read_text())["cases"]
        if case["call"]["G"] * case["call"]["m"] > 1
    }
