"""Tell from a whole column whether 1,234 is about one or about a thousand."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import replace
from functools import cache

import polars as pl

from hypermatch_env.base.validation import one_of
from hypermatch_env.errors import HyperMatchError, brief
from hypermatch_env.tables.table import Table, as_text

DECIMALS = {"point": ".", "comma": ","}

DOUBTFUL = r"^[-+]?[1-9]\d{0,2}[.,]\d{3}$"
"""Matches 1,234 and 1.234, whose mark may be decimal or stand between thousands."""

_WHOLE = r"^[-+]?[1-9]\d{0,2}$"
_PROOFS = {  # a number that matches one of these, and is not doubtful, proves that decimal mark
    ".": r"^[-+]?(?:[\d,]*\.\d+|\d{1,3}(?:,\d{3}){2,})$",
    ",": r"^[-+]?(?:[\d.]*,\d+|\d{1,3}(?:\.\d{3}){2,})$",
}
# Among this many distinct decimals, some would end in 0 and so have been written shorter.
_MANY = 20


def thousands_remover(table: Table, decimal: str | None) -> Callable[[pl.Series], pl.Series]:
    """A function that removes the marks between thousands from some cells of a table's column.

    `decimal` names the decimal mark. Without it, the whole column is read to find the mark.
    """
    given = decimal and DECIMALS[one_of("`decimal`", decimal, list(DECIMALS))]
    mark_of = cache(lambda name: given or _decimal_mark(table, name))

    def plain(values: pl.Series) -> pl.Series:
        if values.dtype != pl.String:
            return values
        if not (doubtful := as_text(values).str.contains(DOUBTFUL)).any():
            return values
        between = "," if mark_of(values.name) == "." else "."
        return values.str.replace(between, "", literal=True).zip_with(doubtful, values)

    return plain


def with_plain_numbers(table: Table, names: Iterable[str], decimal: str | None) -> Table:
    """The table without the marks between thousands in these columns."""
    plain, texts = thousands_remover(table, decimal), set(names)

    def cleaned(batch: pl.DataFrame) -> pl.DataFrame:
        return pl.DataFrame([plain(column) if column.name in texts else column for column in batch])

    def read(wanted: Sequence[int]) -> Iterator[pl.DataFrame]:
        return map(cleaned, table.batches(table.sample.columns[i] for i in wanted))

    return replace(table, sample=cleaned(table.sample), _read=read)


def _decimal_mark(table: Table, name: str) -> str:
    """Find a column's decimal mark, or ask for it.

    A number that has only one reading settles it. Failing that, small whole numbers beside groups
    that keep their last zeros suggest thousands. Decimal commas in other columns leave it in doubt.
    """
    proved, doubtful, wholes = set[str](), set[str](), 0
    for batch in table.batches([name]):
        text = as_text(batch[name]).drop_nulls()
        proved |= _proofs(text)
        doubtful |= set(text.filter(text.str.contains(DOUBTFUL)).unique())
        wholes += int(text.str.contains(_WHOLE).sum())
    marks = {number[-4] for number in doubtful}
    keeps_zeros = len(doubtful) >= _MANY or any(x.endswith("0") for x in doubtful)
    are_thousands = wholes > 0 and keeps_zeros
    if len(proved) == 1:
        return proved.pop()
    has_commas = any(_proofs(as_text(column)) == {","} for column in table.sample)
    if not (proved or has_commas) and marks == {"," if are_thousands else "."}:
        return "."
    example = min(doubtful)
    readings = {
        word: float(example.replace(",", ".")) * (1 if mark in example else 1000)
        for word, mark in DECIMALS.items()
    }
    choices = " or ".join(f'`decimal="{word}"` (for {x:g})' for word, x in readings.items())
    raise HyperMatchError(f"{table.label}: {name!r} holds {brief(example)}: give {choices}")


def _proofs(text: pl.Series) -> set[str]:
    """The decimal marks of the numbers that have only one reading."""
    clear = text.filter(~text.str.contains(DOUBTFUL))
    return {mark for mark, pattern in _PROOFS.items() if clear.str.contains(pattern).any()}
