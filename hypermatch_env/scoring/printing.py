"""Lay out a result as text. `print(result)` and the command both show what this gives."""

import io
import re
import shutil
import sys
import textwrap
from collections.abc import Iterable, Sequence

from hypermatch_env.errors import printable

_UNLIMITED = 1_000_000  # A console of this many columns makes Rich wrap nothing.
_LATEX = str.maketrans(
    {mark: "\\" + mark for mark in "#$%&_{}"}
    | {mark: f"{{{mark}}}" for mark in "[]*"}  # After a row's end, these would be its options.
    | {"\\": r"\textbackslash{}", "~": r"\textasciitilde{}", "^": r"\textasciicircum{}"}
    | {"<": "$<$", ">": "$>$", "|": "$|$", "±": r"$\pm$"}
)


def render(
    title: str, rows: Iterable[Sequence[str]], notes: Iterable[str] = (), *, numbers: bool = True
) -> str:
    """A title, a table whose first row holds the headings, and notes below it.

    With `numbers`, the later columns are right-aligned and no cell is wrapped: a table that is too
    wide only gets headings of two lines. Otherwise they hold prose, which wraps at spaces.
    """
    from rich import box
    from rich.console import Console
    from rich.table import Table

    (first, *headings), *body = (map(_one_line, row) for row in rows)
    table = Table(box=box.SIMPLE_HEAD, show_edge=False, padding=(0, 0, 0, 1))
    table.add_column(first, no_wrap=True)
    for heading in headings:
        table.add_column(heading, justify="right" if numbers else "left", overflow="fold")
    for row in body:
        table.add_row(*row)
    width = max(shutil.get_terminal_size((120, 0)).columns, 80)
    console = Console(file=io.StringIO(), markup=False, emoji=False, force_terminal=False)
    console.width = _UNLIMITED if numbers else width
    if console.measure(table).maximum > width:
        for column in table.columns:
            column.header = str(column.header).replace(" ", "\n")
    lines = [
        "".join(x.text for x in line).rstrip() for line in console.render_lines(table, pad=False)
    ]
    if for_console("─") != "─":
        lines = [line.replace("─", "-") for line in lines]
    wrapper = textwrap.TextWrapper(
        width, subsequent_indent="    ", break_long_words=False, break_on_hyphens=False
    )
    return "\n".join([_one_line(title), *lines, *(wrapper.fill(_one_line(x)) for x in notes)])


def markdown_table(rows: Sequence[Sequence[str]], notes: Iterable[str] = ()) -> str:
    """A table whose first row holds the headings, and a paragraph for each note, as Markdown."""

    def escaped(text: str) -> str:
        return re.sub(r"[\\`*_\[\]<>|&$~#]", r"\\\g<0>", printable(text).replace("\n", " "))

    lines = [f"| {' | '.join(map(escaped, row))} |" for row in rows]
    lines.insert(1, "|---" + "|--:" * (len(rows[0]) - 1) + "|")
    return "\n".join([*lines, *(f"\n{escaped(note)}" for note in notes), ""])


def latex_table(rows: Sequence[Sequence[str]], notes: Iterable[str] = ()) -> str:
    """The same as a LaTeX `tabular`, with the notes as comments above it."""

    def escaped(text: str) -> str:
        text = printable(text).replace("\n", " ").translate(_LATEX)
        return re.sub(r"^-(?=\d)", "$-$", text)

    head, *body = (" & ".join(map(escaped, row)) + r" \\" for row in rows)
    comments = (f"% {line}" for note in notes for line in printable(note).splitlines())
    begin, rule = rf"\begin{{tabular}}{{l{'r' * (len(rows[0]) - 1)}}}", r"\hline"
    return "\n".join([*comments, begin, rule, head, rule, *body, rule, r"\end{tabular}", ""])


def grouped(notes: Iterable[tuple[str, str]]) -> list[str]:
    """Turn (name, note) pairs into a line for each distinct note, which lists its names."""
    names: dict[str, list[str]] = {}
    for name, note in notes:
        names.setdefault(note, []).append(name)
    return [f"  {', '.join(own)}: {note}" for note, own in names.items()]


def for_console(text: str) -> str:
    """Escape control characters, and those that the console's encoding lacks."""
    encoding = getattr(sys.stdout, "encoding", None) or "utf-8"
    return printable(text).encode(encoding, "backslashreplace").decode(encoding)


def _one_line(text: str) -> str:
    return for_console(text).replace("\n", "\\n")
