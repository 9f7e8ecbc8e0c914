"""What a code means: the label of a unit, cluster or stratum.

Codes that differ at all are different. Those that seem not to be meant so get a message.
"""

import re
import unicodedata
from collections.abc import Hashable, Iterable

import numpy as np
import pandas as pd

from lqmix_pm.warning import warn

from .table import is_text, row_name, show

_SURE_SUMMARY = r"(.* )?(sub-?)?totals?( .*)?|(overall |grand )?(means?|averages?|median)|overall"
_SUMMARY = re.compile(
    rf"({_SURE_SUMMARY}|sum|summary|all|avg|sd|se|std|st\.? ?dev|std\.? (dev|err)\w*|count|n"
    r"|standard (deviation|error)|variance|min|max|minimum|maximum|gesamt|summe|mittelwert"
    r"|moyenne|totale|totaal|promedio|media)[.:]?( ?\(.*\))?"
)


def check_codes(column: pd.Series, argument: str) -> None:
    """Refuse blank codes and summary rows, and warn of codes that only their typing tells apart."""
    codes = _text_codes(column)
    keys = [_key(code) for code in codes]
    if "" in keys:
        place = int(np.argmax(column == codes[keys.index("")]))
        raise ValueError(
            f"The {argument} column {column.name!r} is blank in {row_name(column, place)}. Fill it "
            "in, or drop those rows."
        )
    if argument == "group":
        _check_summaries(codes, keys, f"The group column {column.name!r}")
    first: dict[str, Hashable] = {}
    twins = [(first[k], c) for c, k in zip(codes, keys, strict=True) if first.setdefault(k, c) != c]
    if twins:
        warn(
            f"The {argument} column {column.name!r} holds both {show(twins[0][0])} and "
            f"{show(twins[0][1])} ({len(twins):,} such pair(s)), which differ only in padding, "
            "letter case or type. They count as different. If they are one, spell them alike, as "
            "with .astype(str).str.strip().str.upper()."
        )


def check_row_labels(index: pd.Index) -> None:
    """Refuse the row that table.loc["Total"] = table.sum() adds."""
    codes = _text_codes(index.to_series())
    words = [code for code in codes if isinstance(code, str)]
    if len(words) < len(codes) / 2:
        _check_summaries([0, *words], ["0", *map(_key, words)], "The table's index")


def check_new_codes(known: pd.Series, given: pd.Series) -> None:
    """Speak up for a unit in new data that seems to be one of the fit's, but is not."""
    fitted, new = (pd.Series(each.astype(object).unique()) for each in (known, given))
    new = new[~new.isin(fitted)]
    if len(new) == 0 or not any(isinstance(code, str) for code in (*new, *fitted)):
        return
    by_key = {_key(code): code for code in fitted}
    for code in new:
        if (twin := by_key.get(_key(code))) is None:
            continue
        if isinstance(code, str) != isinstance(twin, str):
            raise ValueError(
                f"Unit {show(code)} is text in one table and a number in the other, so it would be "
                f"taken for a new unit. Give the column {given.name!r} the type it had in the fit."
            )
        warn(
            f"Unit {show(code)} differs from the fit's {show(twin)} only in padding or letter "
            f"case, and is taken for a new unit. If they are one, spell it as in the fit."
        )
        return


def _text_codes(column: pd.Series) -> list[Hashable]:
    if isinstance(column.dtype, pd.CategoricalDtype):
        column = column.dropna().astype(column.cat.categories.dtype)
    return list(column.dropna().unique()) if is_text(column) else []


def _key(code: Hashable) -> str:
    """Return a code without its padding, leading zeros and letter case."""
    text = str(int(code) if isinstance(code, float) and code.is_integer() else code)
    if not text.isascii():
        text = re.sub("[\u200b-\u200d\ufeff]", "", unicodedata.normalize("NFKC", text))
    return re.sub(r"(?<![\d.])0+(?=\d)", "", " ".join(text.casefold().split()))


def _check_summaries(codes: Iterable[Hashable], keys: list[str], place: str) -> None:
    found = {key: code for code, key in zip(codes, keys, strict=True) if _SUMMARY.fullmatch(key)}
    others = [key for key in keys if key not in found]
    if not found or not others:
        return
    # Among names, Max may be a person and SD a state. Among numbered codes neither is a unit.
    is_sure = all(re.search(r"\d", key) for key in others)
    likely = [code for key, code in found.items() if is_sure or re.fullmatch(_SURE_SUMMARY, key)]
    if likely:
        message = (
            f"{place} holds {show(likely[0])}, which looks like a summary row and not a unit. Drop "
            "such rows, or give the unit another code."
        )
        if is_sure:
            raise ValueError(message)
        warn(message)
