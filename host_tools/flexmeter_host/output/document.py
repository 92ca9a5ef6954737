"""A report of headings, paragraphs, tables and plots, for a terminal or as one HTML file."""

import textwrap
from collections.abc import Sequence
from dataclasses import dataclass, field
from html import escape

from flexmeter_host.output.formats import cell_text

_WIDTH = 96
_ROWS_KEPT_TOGETHER = 18  # on one printed page
_UNBROKEN_CELL = 20
_PAGE = """<!doctype html>
<html lang="en">
<meta charset="utf-8">
<meta name="viewport" content="width=device-width, initial-scale=1">
<meta http-equiv="Content-Security-Policy" content="default-src 'none'; style-src 'unsafe-inline'">
<title>{title}</title>
<style>
body {{ font: 16px/1.5 system-ui, sans-serif; color: #1f2933; background: #fff;
  max-width: 62rem; margin: 2rem auto; padding: 0 1rem; overflow-wrap: break-word }}
h1 {{ font-size: 1.6rem }} h2 {{ font-size: 1.2rem; margin-top: 2rem }}
p {{ max-width: 46rem }} figure {{ margin: 1rem 0 }} svg {{ width: 100%; height: auto }}
.table {{ overflow-x: auto; margin: 1rem 0 }}
table {{ border-collapse: collapse; font-size: .9rem; font-variant-numeric: tabular-nums }}
th, td {{ padding: .2rem .6rem; border-bottom: 1px solid #e6e9ec; text-align: right }}
th {{ vertical-align: bottom; border-color: #8a949e }} .l {{ text-align: left }}
.marked {{ background: #e8f2f9 }}
@page {{ margin: 16mm }}
@media print {{
  body {{ font-size: 10pt; line-height: 1.4; max-width: none; margin: 0; padding: 0;
    print-color-adjust: exact }}
  p {{ max-width: none; orphans: 3; widows: 3 }} h2 {{ break-after: avoid; margin-top: 1.4rem }}
  figure, tr, .short {{ break-inside: avoid }} p:has(+ figure) {{ break-after: avoid }}
  .table {{ overflow: visible }} .brief td {{ white-space: nowrap }}
  table {{ font-size: 8pt }} th, td {{ padding: .1rem .35rem }}
}}
</style>
<h1>{title}</h1>
{body}
</html>
"""


@dataclass(frozen=True)
class Heading:
    text: str


@dataclass(frozen=True)
class Rows:
    """A table. `marked` rows stand out on a page."""

    header: Sequence[str]
    rows: Sequence[Sequence[object]]
    align: str = ""
    """An `l` or `r` for each column. By default those that hold text are left-aligned."""
    marked: frozenset[int] = frozenset()

    @property
    def sides(self) -> str:
        return self.align or "".join(
            "l" if any(isinstance(row[index], str | bool) for row in self.rows) else "r"
            for index in range(len(self.header))
        )


@dataclass(frozen=True)
class Plot:
    """From `plots.inline_svg`. A terminal leaves it out."""

    svg: str
    description: str


Block = str | Heading | Rows | Plot
"""A string is a paragraph of plain text."""


@dataclass(frozen=True)
class Section:
    """A titled part of an explanation. `name` says which, in any language."""

    name: str
    title: str
    blocks: list[str | Rows]


def flattened(sections: Sequence[Section]) -> list[Block]:
    blocks: list[Block] = []
    for section in sections:
        blocks += [Heading(section.title), *section.blocks]
    return blocks


@dataclass
class Document:
    title: str
    blocks: list[Block] = field(default_factory=list)

    def text(self) -> str:
        shown = (_as_text(block) for block in self.blocks if not isinstance(block, Plot))
        return "\n\n".join([printable(self.title), *shown]) + "\n"

    def html(self) -> str:
        return _PAGE.format(title=escape(self.title), body="\n".join(map(_as_html, self.blocks)))


def _as_text(block: str | Heading | Rows) -> str:
    if isinstance(block, str):
        return textwrap.fill(printable(block), _WIDTH, break_on_hyphens=False)
    if isinstance(block, Heading):
        return f"{printable(block.text)}\n{'-' * len(block.text)}"
    rows = [[printable(cell_text(cell)) for cell in row] for row in (block.header, *block.rows)]
    sides = block.sides
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    return "\n".join(
        "  ".join(
            cell.ljust(width) if side == "l" else cell.rjust(width)
            for cell, width, side in zip(row, widths, sides, strict=True)
        ).rstrip()
        for row in rows
    )


def printable(text: str) -> str:
    """Names come from users' files, and must not drive the terminal."""
    if text.isprintable():
        return text
    return "".join(char if char.isprintable() else "?" for char in text)


def _as_html(block: Block) -> str:
    if isinstance(block, str):
        return f"<p>{escape(block)}</p>"
    if isinstance(block, Heading):
        return f"<h2>{escape(block.text)}</h2>"
    if isinstance(block, Plot):
        return f'<figure role="img" aria-label="{escape(block.description)}">{block.svg}</figure>'
    sides = block.sides
    lines = [f"<thead><tr>{_cells('th', block.header, sides)}</tr></thead>"]
    for index, row in enumerate(block.rows):
        mark = " class=marked" if index in block.marked else ""
        lines.append(f"<tr{mark}>{_cells('td', row, sides)}</tr>")
    is_brief = all(len(cell_text(cell)) <= _UNBROKEN_CELL for row in block.rows for cell in row)
    kinds = "table" + " short" * (len(block.rows) <= _ROWS_KEPT_TOGETHER) + " brief" * is_brief
    return f'<div class="{kinds}"><table>' + "\n".join(lines) + "</table></div>"


def _cells(tag: str, cells: Sequence[object], align: str) -> str:
    return "".join(
        f"<{tag}{' class=l' if side == 'l' else ''}>{escape(cell_text(cell))}</{tag}>"
        for cell, side in zip(cells, align, strict=True)
    )
