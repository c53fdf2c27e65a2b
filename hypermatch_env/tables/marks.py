"""Tell from a whole column whether 1,234 is about one or about a thousand."""

from collections.abc import Iterable, Iterator, Sequence

import polars as pl

from hypermatch_env.base.validation import one_of
from hypermatch_env.errors import HyperMatchError, brief
from hypermatch_env.tables.table import Table, as_text

DECIMALS = {"point": ".", "comma": ","}

_DOUBTFUL = r"^[-+]?[1-9]\d{0,2}[.,]\d{3}$"
_WHOLE = r"^[-+]?[1-9]\d{0,2}$"
_PROOFS = {  # numbers, other than doubtful ones, that have only one reading, by its decimal mark
    ".": r"^[-+]?(?:[\d,]*\.\d+|\d{1,3}(?:,\d{3}){2,})$",
    ",": r"^[-+]?(?:[\d.]*,\d+|\d{1,3}(?:\.\d{3}){2,})$",
}
_MANY = 20  # distinct numbers: of decimals written without their last zeros, a tenth are shorter


def with_plain_numbers(table: Table, names: Iterable[str], decimal: str | None) -> Table:
    """The table without the marks between thousands in these columns. `decimal` names the other."""
    given = decimal and DECIMALS[one_of("--decimal", decimal, list(DECIMALS))]
    marks = {name: given for name in names if table.sample[name].dtype == pl.String}

    def plain(values: pl.Series) -> pl.Series:
        name = values.name
        if name not in marks or not (doubtful := as_text(values).str.contains(_DOUBTFUL)).any():
            return values
        marks[name] = marks[name] or _decimal_mark(table, name)
        between = "," if marks[name] == "." else "."
        return values.str.replace(between, "", literal=True).zip_with(doubtful, values)

    def read(wanted: Sequence[int]) -> Iterator[pl.DataFrame]:
        for batch in table.batches(table.sample.columns[i] for i in wanted):
            yield pl.DataFrame(list(map(plain, batch)))

    return Table(table.label, pl.DataFrame(list(map(plain, table.sample))), read)


def _decimal_mark(table: Table, name: str) -> str:
    """By a number that has only one reading; else by whole numbers, which decimals would not be."""
    proved, doubtful, wholes = set[str](), set[str](), 0
    for batch in table.batches([name]):
        text = as_text(batch[name]).drop_nulls()
        others = text.filter(~(is_doubtful := text.str.contains(_DOUBTFUL)))
        proved |= {mark for mark, pattern in _PROOFS.items() if others.str.contains(pattern).any()}
        doubtful |= set(text.filter(is_doubtful).unique())
        wholes += int(others.str.contains(_WHOLE).sum())
    marks = {number[-4] for number in doubtful}
    keeps_zeros = len(doubtful) >= _MANY or any(x.endswith("0") for x in doubtful)
    are_thousands = wholes > 0 and keeps_zeros
    if len(proved) == 1:
        return proved.pop()
    if not proved and marks == {"," if are_thousands else "."}:
        return "."
    example = min(doubtful)
    readings = {
        word: float(example.replace(",", ".")) * (1 if mark in example else 1000)
        for word, mark in DECIMALS.items()
    }
    choices = " or ".join(f"{word} (for {number:g})" for word, number in readings.items())
    raise HyperMatchError(
        f"{table.label}: {name!r} holds {brief(example)}: give --decimal {choices}"
    )
