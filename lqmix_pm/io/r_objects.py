"""Parse an R file into objects, whose parts are converted only on request."""

from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np
from rdata import conversion, parser
from rdata.parser import RObject, RObjectInfo, RObjectType

from .r_stream import without_code
from .size import require_in_proportion, unpacked

ATOMIC = {RObjectType[name] for name in ("LGL", "INT", "REAL", "CPLX", "STR")}


class Object:
    def __init__(self, node: RObject, encoding: str) -> None:
        self.node, self.encoding = node.referenced_object or node, encoding

    def plain(self) -> np.ndarray:
        """Return the values without their attributes."""
        bare = replace(self.node, attributes=None, info=replace(self.node.info, object=False))
        return conversion.convert(bare, default_encoding=self.encoding)

    def members(self) -> list[tuple[str, "Object"]]:
        """Return the named parts of a workspace or a list."""
        node, found = self.node, []
        if node.info.type is RObjectType.VEC:
            parts = [Object(each, self.encoding) for each in node.value]
            return list(zip(map(str, self.get("names")), parts, strict=False))
        while node.info.type is RObjectType.LIST and node.tag is not None:
            key = str(Object(node.tag, self.encoding).plain())
            found.append((key, Object(node.value[0], self.encoding)))
            node = node.value[1]
        return found

    def attribute(self, name: str) -> "Object | None":
        attributes = self.node.attributes
        return dict(Object(attributes, self.encoding).members()).get(name) if attributes else None

    def get(self, name: str) -> list:
        """Return an attribute's values, or none."""
        found = self.attribute(name)
        return found.plain().tolist() if found and found.node.info.type in ATOMIC else []

    def is_a(self, name: str) -> bool:
        return name in self.get("class")


def parse(path: Path, encoding: str | None) -> Object:
    compact = {kind: partial(_expanded, path, kind) for kind in parser.DEFAULT_ALTREP_MAP}
    data = parser.parse_data(without_code(unpacked(path)), altrep_constructor_dict=compact)
    return Object(data.object, encoding or data.extra.encoding or "utf-8")


def _expanded(path: Path, kind: bytes, state: RObject) -> tuple[RObjectInfo, object]:
    """Expand what R stores in short: 1:n, and as.character() of numbers."""
    if kind.startswith(b"compact_"):
        require_in_proportion(path, int(state.value[0]), "cells")
    info, values = parser.DEFAULT_ALTREP_MAP[kind](state)
    if kind == b"deferred_string":
        numbers = np.ma.filled(state.value[0].value.astype(float), np.nan)
        for place in np.flatnonzero(np.isnan(numbers)):
            values[place].value = None  # the library spells NA as a word
    return info, values
