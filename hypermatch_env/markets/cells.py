"""Tell what a column of text holds: booleans, numbers, or codes that must stay as written."""

import warnings
from functools import cached_property
from typing import Any

import polars as pl

from hypermatch_env.errors import HyperMatchError, brief, called
from hypermatch_env.tables.marks import DOUBTFUL, thousands_remover
from hypermatch_env.tables.table import ABSENT, Table, as_numbers, as_text

_NEARLY_ALL = 0.9  # if this share of a column's cells are numbers, the others look like typos
# Numbers are not saved as 02134, 12E3, +4917612345 or 192.168.100.101.
_CODE = r"^(?:0\d+|\d+[eE]\d+|\+\d{7,}|(?:\d{2,3}\.){3}[1-9]\d\d)$"
_LONG = r"^[-+]?\d{16}"  # matches what has more digits than a float keeps


class CellParser:
    """Parses the selected rows of a table. `texts` are its columns of text, and `ids` its rows'."""

    def __init__(
        self, table: Table, texts: list[pl.Series], ids: pl.Series, decimal: str | None
    ) -> None:
        self._ids, self._decimal, self._plain = ids, decimal, thousands_remover(table, decimal)
        self._texts = texts

    @cached_property
    def _has_points(self) -> bool:
        """Whether any column has decimal points. It matters only beside decimal commas."""
        return any(len(_decimals(as_text(text), ".")) for text in self._texts)

    def values(self, cells: pl.Series, is_feature: bool) -> list[Any]:
        """Booleans or numbers, if every filled cell is one. A feature is never a code."""
        text = as_text(cells)
        text = text.set(text.str.contains(ABSENT).fill_null(False), None)
        if text.count() and (is_feature or not text.str.contains(_CODE).any()):
            if text.str.contains("(?i)^(?:true|false)$").all():
                return (text.str.to_lowercase() == "true").to_list()
            if (wholes := text.cast(pl.Int64, strict=False)).count() == text.count():
                return wholes.to_list()
            if self._are_numbers(text, is_feature) and (is_feature or not self._are_codes(text)):
                return as_numbers(self._plain(text)).to_list()
        return cells.str.strip_chars(" \t\xa0").replace("", None).to_list()

    def _are_numbers(self, text: pl.Series, is_feature: bool) -> bool:
        odd = as_numbers(text).is_null() & text.is_not_null()
        if self._decimal == "point":
            odd |= text.is_in(_decimals(text, ",").implode()).fill_null(False)
        if odd.any():
            who, cell = called(self._ids.filter(odd)[:1]), brief(text.filter(odd)[0])
            if is_feature:
                raise HyperMatchError(f"{who} has {cell} in {text.name!r}, not a number")
            if odd.sum() <= (1 - _NEARLY_ALL) * text.count():
                message = f"{who} has {cell} in {text.name!r}, so that column stays text"
                warnings.warn(message, stacklevel=2)
        return not odd.any()

    def _are_codes(self, text: pl.Series) -> bool:
        """Whether cells that read as numbers would lose something so, as 1.10 and 1.1 may."""
        if text.str.contains(_LONG).any():
            return True
        for mark, own, other in ((",", "comma", "point"), (".", "point", "comma")):
            cells = _decimals(text, mark)
            parts = cells.filter(as_numbers(cells) % 1 != 0)  # 2.0 and 2.00 are just numbers
            would_merge = as_numbers(parts).n_unique() < parts.n_unique()
            if would_merge and self._decimal == other:
                return True
            has_both_marks = mark == "," and len(cells) > 0 and self._has_points
            if self._decimal is None and (would_merge or has_both_marks):
                raise HyperMatchError(
                    f"{text.name!r} holds {brief(cells[0])}, which is a number, a code or a list: "
                    f'give `decimal="{own}"` for numbers, or `decimal="{other}"` to keep the text'
                )
        return False


def _decimals(text: pl.Series, mark: str) -> pl.Series:
    """The cells that have this mark between digits, where it cannot stand between thousands."""
    return text.filter(text.str.contains(rf"^[-+]?\d*[{mark}]\d+$") & ~text.str.contains(DOUBTFUL))
