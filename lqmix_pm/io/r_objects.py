"""Parse an R file into objects, whose parts are converted only on request."""

import re
from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np
from rdata import conversion, parser
from rdata.parser import RObject, RObjectInfo, RObjectType
from rdata.parser._xdr import ParserXDR

from .size import require_in_proportion, unpacked

ATOMIC = {RObjectType[name] for name in ("LGL", "INT", "REAL", "CPLX", "STR")}
_NULL = RObject(RObjectInfo(RObjectType.NILVALUE, False, False, False, 0, 0), None, None, None)
# The type numbers of R's serialize.c.
_LIST, _CALL, _CODE, _WEAK_REFERENCE, _RAW = 2, 6, 21, 23, 24
_WITH_ATTRIBUTES, _REPEAT, _REPEATED = (239, 240), 243, 244
_BY_NAME, _CONSTANTS = (247, 248, 249), (250, 252)
_HAS_ATTRIBUTES, _HAS_TAG = 1 << 9, 1 << 10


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
    content = unpacked(path)
    compact = {kind: partial(_expanded, path, kind) for kind in parser.DEFAULT_ALTREP_MAP}
    if header := re.match(rb"(RDX[23]\n)?X\n", content):
        body = memoryview(content)[header.end() :]
        data = _Parser(body, expand_altrep=True, altrep_constructor_dict=compact).parse_all()
    else:
        data = parser.parse_data(content, altrep_constructor_dict=compact)
    return Object(data.object, data.extra.encoding or encoding or "utf-8")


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


class _Parser(ParserXDR):
    """Steps over the parts of functions and fitted models at which the library's parser stops."""

    def parse_R_object(
        self,
        reference_list: list[RObject] | None = None,
        bytecode_rep_list: list[RObject | None] | None = None,
        info_int: int | None = None,
    ) -> RObject:
        references = [] if reference_list is None else reference_list
        flags = self._next_flags()
        kind = flags & 0xFF
        if kind == _LIST:
            return self._parse_list(references)
        if kind not in (_CODE, _WEAK_REFERENCE, _RAW, *_BY_NAME, *_CONSTANTS):
            return super().parse_R_object(references)
        self.parse_int()
        if kind == _CODE:
            self.parse_int()
            self._skip_code(references)
        elif kind == _RAW:
            self.parse_string(self.parse_int())
        elif kind in _BY_NAME:
            self.parse_int()
            for _ in range(self.parse_int()):
                self.parse_R_object(references)
        if kind in (_WEAK_REFERENCE, *_BY_NAME):
            references.append(_NULL)
        if flags & _HAS_ATTRIBUTES:
            self.parse_R_object(references)
        return _NULL

    def _next_flags(self) -> int:
        start = self.file.tell()
        flags = int.from_bytes(self.file.read(4))
        self.file.seek(start)
        return flags

    def _parse_list(self, references: list[RObject]) -> RObject:
        """Loop where the library recurses, since a workspace may hold thousands of objects."""
        cells = []
        while self._next_flags() & 0xFF == _LIST:
            flags = self.parse_int()
            if flags & _HAS_ATTRIBUTES:
                self.parse_R_object(references)
            tag = self.parse_R_object(references) if flags & _HAS_TAG else None
            cells.append((tag, self.parse_R_object(references)))
        rest, info = self.parse_R_object(references), replace(_NULL.info, type=RObjectType.LIST)
        for tag, first in reversed(cells):
            rest = RObject(info, (first, rest), None, tag)
        return rest

    def _skip_code(self, references: list[RObject]) -> None:
        self.parse_R_object(references)
        pending = self.parse_int()  # constants, and the two halves of each call among them
        while pending > 0:
            kind, pending = self.parse_int(), pending - 1
            if kind == _REPEATED:
                _, kind = self.parse_int(), self.parse_int()
            if kind == _CODE:
                self._skip_code(references)
            elif kind == _REPEAT:
                self.parse_int()
            else:
                if kind in _WITH_ATTRIBUTES:
                    self.parse_R_object(references)
                self.parse_R_object(references)  # a call's tag, or any other constant
                pending += 2 * (kind in (_LIST, _CALL, *_WITH_ATTRIBUTES))
