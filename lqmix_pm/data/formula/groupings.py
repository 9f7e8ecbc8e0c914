"""Read the random terms of lme4 and Bambi, such as (1 + t | id), as our own arguments."""

from collections.abc import Iterator, Mapping
from typing import Any, NamedTuple

import pandas as pd

from lqmix_pm.data.specification import is_list
from lqmix_pm.data.table import Table, as_frame, select_columns, show

from . import syntax


class _Grouping(NamedTuple):
    terms: str  # as a one-sided formula
    columns: tuple[str, ...]


def read_groupings(formula: Any, data: Table, model: Mapping[str, Any]) -> tuple[Any, Any]:
    """Return the formula without such terms, and the model's arguments with them."""
    texts = list(formula) if is_list(formula) else [formula]
    if not all(isinstance(text, str) for text in texts):
        return formula, model
    split = [_split(text) for text in texts]
    if not any(groupings for _, groupings in split):
        return formula, model
    if len(texts) > 1:
        raise ValueError("With several responses, give random terms as random_tc= and group=.")
    text, groupings = split[0]
    return text, _arguments(groupings, as_frame(data), model)


def _split(text: str) -> tuple[str, list[_Grouping]]:
    tokens, opened, cuts = syntax.tokenize(text), list[int](), []
    groupings: list[_Grouping] = []
    bar = None
    for place, token in enumerate(tokens):
        if token.text in ("(", "{"):
            opened.append(place)
        elif token.text in ("|", "||") and len(opened) == 1 and opened[0]:
            bar = token if tokens[opened[0] - 1].text in ("+", "~") else None
        elif token.text in (")", "}") and opened:
            first = opened.pop()
            if bar is None or opened or token.text == "}":
                continue
            if bar.text == "||":
                raise ValueError("Normal effects are always correlated here. Write | for ||.")
            terms = text[tokens[first].end : bar.start].strip()
            groupings += _nested(terms, text[bar.end : token.start])
            sign, bar = tokens[first - 1], None
            cuts.append((sign.start, token.end, "~ 1" * (sign.text == "~")))
    for start, end, instead in reversed(cuts):
        text = text[:start].rstrip() + " " * bool(instead) + instead + text[end:]
    return text, groupings


def _nested(terms: str, text: str) -> Iterator[_Grouping]:
    """school/id is the school, and the id within it; school:id is the second alone."""
    tokens, words = syntax.tokenize(text), [token.text for token in syntax.tokenize(terms)]
    signs = [token.text for token in tokens[1::2]]
    is_plain = all(token.kind == "name" for token in tokens[::2]) and set(signs) <= {"/", ":"}
    if not is_plain or len(tokens) % 2 == 0:
        raise ValueError(f"After |, name a column, or write school/id; got {text.strip()!r}.")
    # There the intercept is random unless it is taken out, and here only where it is written.
    is_implied = words[:1] not in (["0"], ["1"], ["-"]) and words[-1:] not in (["0"], ["1"])
    names = tuple(str(syntax.column(token.text).column) for token in tokens[::2])
    for count, sign in enumerate([*signs, "/"], 1):
        if sign == "/":
            yield _Grouping("~" + "1 + " * is_implied + terms, names[:count])


def _arguments(
    groupings: list[_Grouping], frame: pd.DataFrame, model: Mapping[str, Any]
) -> dict[str, Any]:
    if len(groupings) > 2 or len({each.columns for each in groupings}) < len(groupings):
        raise ValueError(
            "A formula takes one bracket for the units, and at most one for their clusters, as in "
            "(1 + t | id) + (1 | school). Put all of a grouping's terms in its bracket."
        )
    group: Any = model.get("group")
    named: set[str] = set(group) if is_list(group) else {group} - {None}
    columns = {name: "The formula" for each in groupings for name in each.columns}
    table = select_columns(frame, columns | dict.fromkeys(named, "group=")).dropna()
    levels = [*groupings]
    if named and not any(named in ({*each.columns}, {each.columns[-1]}) for each in groupings):
        levels.append(_Grouping("", tuple(named)))
    levels.sort(key=lambda each: (-len(table[list(each.columns)].drop_duplicates()), len(each[0])))
    inner, *outer = sorted(levels, key=lambda each: -len(each.columns))
    if len(levels) > len(groupings) and (inner.terms or len(outer) > 1):
        raise ValueError(f"group={group!r} is not the formula's inner grouping. Leave group= out.")
    found: dict[str, Any] = {"random_tc": inner.terms} if inner.terms else {}
    for each in outer:
        _require_nested(table, inner.columns, each.columns)
        found |= {"random_cluster": each.terms, "cluster": each.columns[0]}
    for name, value in found.items():
        if model.get(name) is not None and (name != "cluster" or model[name] != value):
            raise ValueError(
                f"The formula already sets {name}={value!r}. Leave {name}= out, and write any "
                "further terms in the bracket, as in (1 + t | id)."
            )
    if inner.terms:
        found["group"] = list(inner.columns)
    if inner.terms and model.get("G") is None and model.get("effects") is None:
        found["effects"] = "normal"
    return {**model, **found}


def _require_nested(table: pd.DataFrame, inner: tuple[str, ...], outer: tuple[str, ...]) -> None:
    if len(outer) > 1:
        raise ValueError(f"One column must name the clusters. Join {':'.join(outer)} into one.")
    homes = table.groupby(list(inner), observed=True)[outer[0]].nunique()
    if homes.max() > 1:
        unit, cluster = ":".join(inner), outer[0]
        raise ValueError(
            f"The groupings {unit} and {cluster} are crossed: {unit} {show(homes.idxmax())} occurs "
            f"with {homes.max()} values of {cluster}. The likelihood needs each unit inside one "
            f"cluster. If units are numbered afresh in each, write (1 | {cluster}/{unit}); "
            f"otherwise enter C({cluster}) as a fixed term."
        )
