"""Write a table's cells as text, Markdown, LaTeX, HTML, Word or CSV."""

import csv
import io
import os
import re
from collections.abc import Callable, Iterable
from html import escape
from importlib.util import find_spec
from pathlib import Path
from typing import NamedTuple

import pandas as pd

FORMATS = {
    ".csv": "to_csv",
    ".md": "to_markdown",
    ".tex": "to_latex",
    ".html": "to_html",
    ".docx": "to_docx",
}
_LATEX = {
    "\\": r"\textbackslash{}",
    "~": r"\textasciitilde{}",
    "^": r"\textasciicircum{}",
    "<": r"\textless{}",
    ">": r"\textgreater{}",
    "|": r"\textbar{}",
    "[": "{[}",
    "]": "{]}",
    "*": "{*}",
    **{character: "\\" + character for character in "&%$#_{}"},
}

Row = list[str]


class Cells(NamedTuple):
    """A row's first cell, the titles and the note are text. Its other cells are our numbers."""

    spans: list[tuple[str, int]]  # titles over several columns; empty if there are none
    head: Row
    body: list[Row]
    foot: list[Row]
    note: str

    def escaped(self, as_text: Callable[[str], str], number: Callable[[str], str] = str) -> "Cells":
        def name(text: str) -> str:
            return as_text(" ".join(re.sub(r"[\x00-\x1f\ufffe\uffff]", " ", text).split()))

        body, foot = ([[name(r[0]), *map(number, r[1:])] for r in rows] for rows in self[2:4])
        spans = [(name(title), width) for title, width in self.spans]
        return Cells(spans, list(map(name, self.head)), body, foot, name(self.note))

    @property
    def above(self) -> Row:
        """Return the spanning title over each column."""
        return [title for title, width in self.spans for _ in range(width)]

    @property
    def flat_head(self) -> Row:
        """Return one title for each column, for formats that span none."""
        titles = zip(self.above or [""] * len(self.head[1:]), self.head[1:], strict=True)
        return ["", *(", ".join(filter(None, pair)) for pair in titles)]


def as_plain(cells: Cells) -> str:
    cells = cells.escaped(str)
    names, rows = zip(*((name, row) for name, *row in [*cells.body, *cells.foot]), strict=True)
    columns = pd.Index(cells.head[1:])
    if cells.spans:
        columns = pd.MultiIndex.from_arrays([cells.above, columns])
    return f"{pd.DataFrame(list(rows), list(names), columns).to_string()}\n{cells.note}".rstrip(
        "\n"
    )


def as_markdown(cells: Cells) -> str:
    def as_text(text: str) -> str:
        return re.sub(r"([\\`*_\[\]|$~])", r"\\\1", escape(text, quote=False))

    cells = cells.escaped(as_text, as_text)
    rows = [cells.flat_head, [":---", *["---:"] * len(cells.head[1:])], *cells.body, *cells.foot]
    return "".join(f"| {' | '.join(row)} |\n" for row in rows) + f"\n{cells.note}\n" * bool(
        cells.note
    )


def as_latex(cells: Cells) -> str:
    def number(text: str) -> str:
        return re.sub(r"\*+", r"$^{\g<0>}$", re.sub(r"(?<![\de])-(?=\d)", "$-$", text))

    cells = cells.escaped(lambda text: "".join(_LATEX.get(c, c) for c in text), number)
    width, top, first = len(cells.head), "", 2
    if cells.spans:
        top = (
            "".join(rf" & \multicolumn{{{n}}}{{c}}{{{title}}}" for title, n in cells.spans)
            + " \\\\\n"
        )
        for _, n in cells.spans:
            top, first = top + rf"\cmidrule(lr){{{first}-{first + n - 1}}}", first + n
        top += "\n"
    blocks = [
        "".join(" & ".join(row) + " \\\\\n" for row in rows) for rows in ([cells.head], *cells[2:4])
    ]
    note = rf"\multicolumn{{{width}}}{{l}}{{\footnotesize {cells.note}}} \\" + "\n"
    opening = "\\begin{tabular}{l" + "r" * (width - 1) + "}\n\\toprule\n"
    closing = "\\bottomrule\n" + note * bool(cells.note) + "\\end{tabular}\n"
    return opening + top + "\\midrule\n".join(blocks) + closing


def as_html(cells: Cells) -> str:
    cells = cells.escaped(escape)
    spans = "".join(
        f'<th colspan="{n}" style="text-align: center">{title}</th>' for title, n in cells.spans
    )
    top = f"<tr><th></th>{spans}</tr>" * bool(spans)
    top += f"<tr>{''.join(f'<th>{cell}</th>' for cell in cells.head)}</tr>"
    rows = "".join(
        f"<tr><th>{name}</th>{''.join(f'<td>{cell}</td>' for cell in row)}</tr>\n"
        for name, *row in [*cells.body, *cells.foot]
    )
    note = f'<tfoot><tr><td colspan="{len(cells.head)}">{cells.note}</td></tr></tfoot>\n'
    inner = f"<thead>{top}</thead>\n<tbody>\n{rows}</tbody>\n" + note * bool(cells.note)
    return f'<table class="tex2jax_ignore mathjax_ignore">\n{inner}</table>\n'


def as_docx(cells: Cells) -> bytes:
    require_docx()
    import docx
    from docx.enum.text import WD_ALIGN_PARAGRAPH

    cells, document = cells.escaped(str, lambda text: text.replace("-", "\u2212")), docx.Document()
    rows = [[""] * len(cells.head)] * bool(cells.spans) + [cells.head, *cells.body, *cells.foot]
    table, first = document.add_table(len(rows), len(cells.head), "Light List"), 1
    for line, row in zip(table.rows, rows, strict=True):
        for place, (cell, text) in enumerate(zip(line.cells, row, strict=True)):
            cell.text = text
            cell.paragraphs[0].alignment = WD_ALIGN_PARAGRAPH.RIGHT if place else None
    for title, width in cells.spans:
        cell, first = table.cell(0, first).merge(table.cell(0, first + width - 1)), first + width
        cell.text, cell.paragraphs[0].alignment = title, WD_ALIGN_PARAGRAPH.CENTER
    document.add_paragraph(cells.note)
    document.save(buffer := io.BytesIO())
    return buffer.getvalue()


def require_docx() -> None:
    if find_spec("docx") is None:
        raise ValueError('Word output needs python-docx. In the clone, run: pip install ".[word]"')


def writer_for(path: str | os.PathLike[str]) -> str:
    if (suffix := Path(path).suffix.lower()) not in FORMATS:
        raise ValueError(
            f"Cannot write a table to {path}. End its name in one of {', '.join(FORMATS)}."
        )
    if suffix == ".docx":
        require_docx()
    return FORMATS[suffix]


def to_csv(table: pd.DataFrame) -> str:
    """Return CSV in which a spreadsheet takes no text for a formula."""

    def cell(value: object) -> object:
        if isinstance(value, str):
            # In many countries a spreadsheet also starts a new cell after a semicolon.
            return re.sub(r"(^|;)(?=\s*[=+\-@])", r"\1'", value)
        return "" if pd.isna(value) else value

    def line(row: Iterable[object]) -> str:
        # The writer quotes a carriage return only if its own line ends have one.
        csv.writer(buffer := io.StringIO(), lineterminator="\r\n").writerow(map(cell, row))
        return buffer.getvalue().removesuffix("\r\n") + "\n"

    return "".join(map(line, [table.columns, *table.itertuples(index=False)]))


def csv_bytes(text: str) -> bytes:
    """Return UTF-8. Excel needs a byte-order mark to read it so, unless it is all ASCII."""
    return text.encode("ascii" if text.isascii() else "utf-8-sig")
