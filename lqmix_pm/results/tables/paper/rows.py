"""Which rows a table for a paper has, and what they are called.

`known` holds the rows of all the results, by label, with their `parameter` and `term`.
"""

import re
from collections.abc import Mapping, Sequence

import pandas as pd

from lqmix_pm.data.table import listing
from lqmix_pm.model.blocks import COEFFICIENTS, LOGITS, PROBABILITIES

Rows = dict[str, list[str]]  # each row's name, and the labels under which a result may hold it
Key = tuple[str, ...]

_EFFECTS = ("beta", "average")  # the parameters that a term's own name stands for


def all_rows(known: pd.DataFrame) -> Rows:
    kinds = known["parameter"]
    first = [*(b.name for b in COEFFICIENTS), "average", *(b.name for b in PROBABILITIES + LOGITS)]
    order = kinds.map([*first, *kinds].index).sort_values(kind="stable")
    return _alike(order.index, known)


def kept_rows(known: pd.DataFrame, keep: str | Sequence[str]) -> Rows:
    effects = known[known["parameter"].isin(_EFFECTS)]
    rows: Rows = {}
    for name in [keep] if isinstance(keep, str) else keep:
        found: dict[Key, list[str]] = {}
        for label, term in effects["term"].items():
            # A factor or a spline stands for all of its columns.
            if _key(name) in (_key(term), _whole(term), _key(_inner(label))):
                found.setdefault(_key(_inner(label), term), []).append(label)
        own_rows = {_inner(labels[0]): labels for labels in found.values()}
        if list(found) == [_key(name)]:  # spelt as the user spelt it
            own_rows = {name: found[_key(name)]}
        others = known.index[(known.index == name) | (known["parameter"] == name)]
        if not (own_rows := own_rows or _alike(others, known)):
            names = dict.fromkeys([*map(_inner, effects.index), *known["parameter"]])
            raise ValueError(
                f"keep= names {name!r}, which no result has. They have {listing(names, 30)}."
            )
        rows |= own_rows
    if not rows:
        raise ValueError("keep= is empty. Name some terms, or leave it out.")
    return rows


def row_names(rows: Rows, known: pd.DataFrame, labels: Mapping[str, str]) -> dict[str, str]:
    """Return what each row is called. A term's label serves its fixed effect and its average."""
    terms = _terms(known)

    def spellings(label: str) -> dict[Key, str]:
        """Return the names that a row goes by, the most exact first, each with what follows it."""
        found = {_key(label): ""}
        if label.partition("[")[0] in _EFFECTS and (term := terms.get(label)):
            found[_key(_inner(label))] = ""
            response = _inner(label).removesuffix(term).removesuffix(", ")
            columns = [each.removeprefix("T.") for _, each in map(_split, _factors(term))]
            if any(columns):
                found[_whole(term)] = f": {', '.join(filter(None, [response, *columns]))}"
        return found

    valid = {key for label in [*rows, *known.index] for key in spellings(label)}
    if unknown := [name for name in labels if _key(name) not in valid]:
        raise ValueError(
            f"labels= names {listing(unknown)}, which no result has. "
            f"The rows are {listing(rows, 30)}."
        )
    given, names = {_key(name): str(text) for name, text in labels.items()}, {}
    for name, own in rows.items():
        pairs = (pair for label in (name, *own) for pair in spellings(label).items())
        names[name] = next((given[key] + more for key, more in pairs if key in given), name)
    return names


def _alike(labels: pd.Index, known: pd.DataFrame) -> Rows:
    """Put the labels that differ only in the order of an interaction into one row."""
    terms, rows = _terms(known), dict[Key, list[str]]()
    for label in labels.unique():
        rows.setdefault(_key(label, terms.get(label)), []).append(label)
    return {same[0]: same for same in rows.values()}


def _terms(known: pd.DataFrame) -> dict[str, str]:
    return known["term"].dropna().to_dict() if "term" in known else {}


def _inner(label: str) -> str:
    return label.partition("[")[2][:-1]


def _key(name: str, term: str | None = None) -> Key:
    """Return a key under which a:b and b:a are equal, where `term` stands in a longer name."""
    before, found, after = name.rpartition(term or name)
    return (before, *sorted(_factors(found)), after)


def _whole(term: str) -> Key:
    """Return the key of the factor, spline or interaction that a column belongs to."""
    return _key(":".join(_split(factor)[0] for factor in _factors(term)))


def _factors(term: str) -> list[str]:
    """Split an interaction at its colons, but not at those in a level such as [T.10:30]."""
    factors = re.split(r":(?![^[]*\])", term)
    return [re.sub(r"^`(?!Intercept`)([^`]*)`", r"\1", factor) for factor in factors]


def _split(factor: str) -> tuple[str, str]:
    """Return a factor's name, and the level or the column that follows it in brackets."""
    match = re.fullmatch(r"((?:[^[(]|\(.*\))+?)\[(.*)\]", factor)
    return (match[1], match[2]) if match else (factor, "")
