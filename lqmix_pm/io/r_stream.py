"""Cut the functions and models out of an R file, since the rdata library stops at them.

The format is described in "R Internals", section 1.8. Each item starts with four bytes of flags,
the last of which is its type.
"""

import io
import re

_SYMBOL, _PAIR, _ENVIRONMENT, _CALL, _BYTECODE, _POINTER, _WEAK, _RAW = 1, 2, 4, 6, 21, 22, 23, 24
_COMPACT, _REPEAT, _REPEATED, _REFERENCE = 238, 243, 244, 255
_CODE, _BUILT_IN, _BY_NAME, _WITH_ATTRIBUTES = (3, 5, 6, 17), (7, 8), (247, 248, 249), (239, 240)
_LISTS = (16, 19, 20)
_BYTES_PER_VALUE = {9: 1, 10: 4, 13: 4, 14: 8, 15: 16, _RAW: 1, **dict.fromkeys(_BUILT_IN, 1)}
_HAS_ATTRIBUTES, _HAS_TAG = 1 << 9, 1 << 10
_NULL = (254).to_bytes(4)
_LONGEST_NAME = 300  # each use of a name is written out, so a long one could fill the memory


def without_code(content: bytes) -> bytes:
    """Return the file with NULL for all but vectors and lists. Of a workspace, keep the tables."""
    if (header := re.match(rb"(RDX[23]\n)?X\n\0\0\0([\2\3]).{8}", content, re.DOTALL)) is None:
        return content
    stream = _Stream(content)
    stream.seek(header.end())
    if header[2] == b"\3":
        stream.read(stream.number())  # the name of the encoding
    return content[: stream.tell()] + (stream.pairs(b"data.frame") if header[1] else stream.item())


class _Stream(io.BytesIO):
    def __init__(self, content: bytes) -> None:
        super().__init__(content)
        self.references: list[bytes] = []

    def number(self) -> int:
        if len(word := self.read(4)) < 4:
            raise EOFError("it ends too soon")
        return int.from_bytes(word, signed=True)

    def item(self) -> bytes:
        flags = self.number()
        kind, start = flags & 0xFF, flags.to_bytes(4, signed=True)
        if kind == _REFERENCE:
            return self.references[(flags >> 8 or self.number()) - 1]
        if kind == _SYMBOL:
            name = start + self.item()
            self.references.append(name if len(name) < _LONGEST_NAME else _NULL)
            return name
        if kind == _PAIR:
            self.seek(-4, io.SEEK_CUR)
            return self.pairs()
        if kind == _COMPACT:
            return start + self.items(3)
        if kind in _LISTS or kind in _BYTES_PER_VALUE:
            length = self.number()  # -1 for the text NA
            size = max(length, 0) * _BYTES_PER_VALUE.get(kind, 0)
            values = self.items(length) if kind in _LISTS else self.read(size)
            attributes = self.items(bool(flags & _HAS_ATTRIBUTES))
            vector = start + length.to_bytes(4, signed=True) + values + attributes
            return _NULL if kind in (_RAW, *_BUILT_IN) else vector
        self._skip(kind, flags)
        return _NULL

    def items(self, count: int) -> bytes:
        return b"".join(self.item() for _ in range(count))

    def pairs(self, holding: bytes = b"") -> bytes:
        """Return a linked list, with only the members that hold these bytes."""
        members = []
        while (flags := self.number()) & 0xFF == _PAIR:
            count = 1 + bool(flags & _HAS_ATTRIBUTES) + bool(flags & _HAS_TAG)
            members.append(flags.to_bytes(4, signed=True) + self.items(count))
        self.seek(-4, io.SEEK_CUR)
        return b"".join(each for each in members if holding in each) + self.item()

    def _skip(self, kind: int, flags: int) -> None:
        if kind in (_ENVIRONMENT, _POINTER, _WEAK, *_BY_NAME):
            self.references.append(_NULL)
        if kind in (_ENVIRONMENT, _BYTECODE, *_BY_NAME):
            self.number()
        if kind in (_POINTER, *_CODE):
            self.items(2 + bool(flags & _HAS_TAG))
        elif kind == _ENVIRONMENT:
            self.items(4)
        elif kind in _BY_NAME:
            self.items(self.number())
        elif kind == _BYTECODE:
            self._skip_bytecode()
        self.items(bool(flags & _HAS_ATTRIBUTES))

    def _skip_bytecode(self) -> None:
        self.item()
        pending = self.number()  # constants, and the two halves of each call among them
        while pending > 0:
            kind, pending = self.number(), pending - 1
            if kind == _REPEATED:
                _, kind = self.number(), self.number()
            if kind == _BYTECODE:
                self._skip_bytecode()
            elif kind == _REPEAT:
                self.number()
            else:
                self.items(1 + (kind in _WITH_ATTRIBUTES))  # a call's tag, or any other constant
                pending += 2 * (kind in (_PAIR, _CALL, *_WITH_ATTRIBUTES))
