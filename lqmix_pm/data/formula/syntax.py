"""Read the arithmetic inside a formula's term, in R's spelling or Python's, into a tree.

Operators bind as they do in R. Nothing is handed to Python's own parser, so a column can have any
name, and a formula in a saved fit can run no code.
"""

import ast
import re
from collections.abc import Container, Iterator, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple, NoReturn

from lqmix_pm.data.limits import NESTING, OCCASIONS

from .functions import CONSTANTS, OPTION_WORDS, check_call

_LETTER = r"(?:[\w.]|[^\s\x00-\x7f])"
_TOKEN = re.compile(
    rf"""(?P<number>(?:\d+(?:_\d+)*(?:\.\d*)?|\.\d+)(?:[eE][-+]?\d+)?L?(?!{_LETTER}))
    | (?P<name>{_LETTER}+ | `(?:\\`|[^`])+`)
    | (?P<text>"(?:\\.|[^"\\])*" | '(?:\\.|[^'\\])*')
    | (?P<symbol>%(?:in|/)?% | \*\* | // | [<>=!]= | && | \|\| | :: | \S)""",
    re.VERBOSE,
)
_RESPELT = {"^": "**", "%%": "%", "%/%": "//", "!": "~", "&&": "&", "||": "|"}
COMPARISONS = ("==", "!=", "<", "<=", ">", ">=")
# How tightly each operator binds when it is read, and then when a label is written: labels are
# spelt as Python, where | and & bind more tightly than a comparison.
_BINDING = {
    **dict.fromkeys(("|", "||"), 1),
    **dict.fromkeys(("&", "&&"), 2),
    **dict.fromkeys(COMPARISONS, 4),
    **dict.fromkeys(("+", "-"), 5),
    **dict.fromkeys(("*", "/", "//", "%"), 6),
    **dict.fromkeys(("%%", "%/%", "%in%"), 7),
    **dict.fromkeys(("**", "^"), 9),
}
_PREFIX_BINDING = {"!": 3, "-": 8, "+": 8, "~": 8}
_RANK = {
    **dict.fromkeys(COMPARISONS, 1),
    "|": 2,
    "&": 3,
    **dict.fromkeys(("+", "-"), 4),
    **dict.fromkeys(("*", "/", "//", "%"), 5),
    "**": 7,
}
_PREFIX_RANK, _WHOLE = 6, 8
ADVICE = {
    "$": "Write the column's name alone, and pass its table as data.",
    "[": "Select rows before the call, and name columns one by one.",
    "::": "Leave out the package's name.",
    ":": "List the values, as in c(1, 2, 3), and write interactions outside any call.",
    "and": "Write & for it.",
    "or": "Write | for it.",
    "in": "Write x %in% c(1, 2).",
    "if": "Write np.where(condition, a, b).",
}
GENERAL_ADVICE = "Check its brackets, and put column names with spaces or symbols in backticks."


class Token(NamedTuple):
    kind: str  # "number", "name", "text" or "symbol"
    text: str
    start: int

    @property
    def end(self) -> int:
        return self.start + len(self.text)


class Lag(NamedTuple):
    source: "Node"
    steps: int


@dataclass(frozen=True)
class Node:
    """A column, a constant, a list, or an operator or function with its arguments."""

    text: str  # the same however it was spaced
    column: str | None = None
    value: object = None
    function: str | None = None  # "c" for a list
    arguments: tuple["Node", ...] = ()
    options: dict[str, "Node"] = field(default_factory=dict)
    rank: int = _WHOLE
    depth: int = 0
    columns: tuple[str, ...] = ()  # all that it reads
    lag: Lag | None = None  # it is then a column that the table gains

    def walk(self) -> Iterator["Node"]:
        waiting = [self]
        while waiting:
            yield (node := waiting.pop())
            waiting += [*node.arguments, *node.options.values()]


def tokenize(text: str) -> list[Token]:
    return [Token(str(m.lastgroup), m[0], m.start()) for m in _TOKEN.finditer(text)]


def parse(source: str, tokens: Sequence[Token], columns: Container[str]) -> Node:
    """Read these tokens of `source` as one expression. A name in `columns` is never a constant."""
    try:
        return _Parser(tokens, columns).whole()
    except ValueError as error:
        term = shortened(source[tokens[0].start : tokens[-1].end])
        raise ValueError(f"The formula term {term} {error}") from None


def column(text: str) -> Node:
    name = text[1:-1].replace("\\`", "`") if text.startswith("`") else text
    label = f"`{name}`" if "." in text and name == text else text
    return Node(label, column=name, columns=(name,))


def call(function: str, arguments: Sequence[Node], options: dict[str, Node]) -> Node:
    check_call(
        function,
        [bool(node.columns) for node in arguments],
        {name: bool(node.columns) for name, node in options.items()},
    )
    parts = [*(node.text for node in arguments), *(f"{k}={v.text}" for k, v in options.items())]
    text = f"{function}({', '.join(parts)})"
    if function == "lag":
        return _lag(text, *arguments, **options)
    return _branch(text, function, arguments, options)


def _lag(text: str, x: Node, k: Node | None = None) -> Node:
    steps = 1 if k is None else k.value
    if type(steps) is not int or not 1 <= steps <= OCCASIONS:
        raise ValueError("must look back by a whole number of occasions, as in lag(x, 2).")
    if not x.columns or any(each.lag for each in x.walk()):
        raise ValueError("needs a column inside lag(). For two occasions, write lag(x, 2).")
    return Node(text, column=text, columns=(text,), lag=Lag(x, steps))


def shortened(text: str) -> str:
    return text if len(text) <= 200 else f"{text[:60]} ... {text[-20:]}"


def _branch(
    text: str,
    function: str,
    arguments: Sequence[Node],
    options: dict[str, Node] | None = None,
    rank: int = _WHOLE,
) -> Node:
    children = [*arguments, *(options or {}).values()]
    depth = _check_depth(1 + max((node.depth for node in children), default=0))
    columns = tuple(dict.fromkeys(name for node in children for name in node.columns))
    return Node(text, None, None, function, tuple(arguments), options or {}, rank, depth, columns)


def _check_depth(depth: int) -> int:
    if depth > NESTING:
        raise ValueError(
            f"nests more than {NESTING} operations or brackets, which is the limit. Compute it as "
            "a column of the data, and name that column."
        )
    return depth


def _bracketed(node: Node, rank: int) -> str:
    return node.text if node.rank >= rank else f"({node.text})"


def _operation(symbol: str, left: Node, right: Node) -> Node:
    if symbol == "%in%":
        return call("np.isin", [left, right], {})
    symbol = _RESPELT.get(symbol, symbol)
    rank = _RANK[symbol]
    first = _bracketed(left, rank + (symbol in (*COMPARISONS, "**")))
    second = _bracketed(right, rank + (symbol != "**"))
    return _branch(f"{first} {symbol} {second}", symbol, [left, right], rank=rank)


def _list(items: Sequence[Node], brackets: str) -> Node:
    if any(item.columns for item in items):
        raise ValueError("has a column in a list, which can hold only constants.")
    inside = ", ".join(item.text for item in items) + "," * (brackets == "()" and len(items) == 1)
    return _branch(brackets[0] + inside + brackets[1], "c", items)


def _literal(token: Token) -> Node:
    if token.kind == "number":
        digits = token.text.removesuffix("L").replace("_", "")
        value = int(digits) if digits.isdigit() and len(digits) < 300 else float(digits)
        return Node(repr(value), value=value)
    try:
        text = ast.literal_eval(token.text) if "\\" in token.text else token.text[1:-1]
    except SyntaxError:
        raise ValueError(f"cannot be read at {token.text}. Double each backslash.") from None
    return Node(repr(text), value=text)


class _Parser:
    """Precedence climbing over one term's tokens."""

    def __init__(self, tokens: Sequence[Token], columns: Container[str]) -> None:
        self.waiting = [Token("end", "", 0), *reversed(tokens)]
        self.columns = columns

    @property
    def next(self) -> str:
        return self.waiting[-1].text

    def whole(self) -> Node:
        node = self.expression(0, 0)
        self.expect("")
        return node

    def expression(self, floor: int, depth: int) -> Node:
        """Read operators for as long as they bind more tightly than `floor`."""
        node, compared = self.operand(_check_depth(depth)), False
        while (binding := _BINDING.get(self.next, 0)) > floor:
            symbol = self.waiting.pop().text
            if compared and symbol in COMPARISONS:
                raise ValueError("chains two comparisons. Write (a < x) & (x < b).")
            compared = symbol in COMPARISONS
            # A power groups from the right.
            right = self.expression(binding - (symbol in ("**", "^")), depth + 1)
            node = _operation(symbol, node, right)
        return node

    def operand(self, depth: int) -> Node:
        if self.waiting[-1].kind in ("symbol", "end") and self.next not in (
            *_PREFIX_BINDING,
            *"([",
        ):
            self.fail()
        token = self.waiting.pop()
        if token.text in _PREFIX_BINDING:
            inner = self.expression(_PREFIX_BINDING[token.text], depth + 1)
            symbol = _RESPELT.get(token.text, token.text)
            text = symbol + _bracketed(inner, _PREFIX_RANK)
            return _branch(text, symbol, [inner], rank=_PREFIX_RANK)
        if token.text == "[":
            return _list(self.arguments("]", depth, "c")[0], "[]")
        if token.text == "(":
            inner = self.expression(0, depth + 1)
            if self.skip(","):
                return _list([inner, *self.arguments(")", depth, "c")[0]], "()")
            self.expect(")")
            return inner
        if token.kind != "name":
            return _literal(token)
        if self.skip("("):
            function = "factor" if token.text == "as.factor" else token.text
            arguments, options = self.arguments(")", depth, function)
            return _list(arguments, "[]") if function == "c" else call(function, arguments, options)
        if token.text in CONSTANTS and token.text not in self.columns:
            return Node(CONSTANTS[token.text].label, value=CONSTANTS[token.text].value)
        return column(token.text)

    def arguments(
        self, closer: str, depth: int, function: str
    ) -> tuple[list[Node], dict[str, Node]]:
        arguments: list[Node] = []
        options: dict[str, Node] = {}
        while not self.skip(closer):
            name = None
            if function != "c" and len(self.waiting) > 2 and self.waiting[-2].text == "=":
                name = self.waiting.pop().text
                self.expect("=")
            node = self.expression(0, depth + 1)
            # An option is never a column, so raw=T works beside a column named T.
            is_option = name is not None or (function in ("C", "factor") and len(arguments) > 0)
            if is_option and node.text in OPTION_WORDS:
                node = Node(OPTION_WORDS[node.text].label, value=OPTION_WORDS[node.text].value)
            if name is None:
                arguments.append(node)
            else:
                options[name] = node
            if self.next != closer:
                self.expect(",")
        return arguments, options

    def skip(self, text: str) -> bool:
        if found := self.next == text:
            self.waiting.pop()
        return found

    def expect(self, text: str) -> None:
        if not self.skip(text):
            self.fail()

    def fail(self) -> NoReturn:
        place = f'"{shortened(self.next)}"' if self.next else "its end"
        advice = "To compare, write ==." if self.next == "=" else ADVICE.get(self.next)
        raise ValueError(f"cannot be read at {place}. {advice or GENERAL_ADVICE}")
