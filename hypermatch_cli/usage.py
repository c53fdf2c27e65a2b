"""Help that names arguments as the manual does, without Python's types."""

from typing import Any

from typer.core import TyperArgument, TyperCommand


class Command(TyperCommand):
    """Shows each argument by its metavar alone."""

    def collect_usage_pieces(self, ctx: Any) -> list[str]:
        return ["[OPTIONS]", *(name for name, _ in self._arguments())]

    def format_options(self, ctx: Any, formatter: Any) -> None:
        options = (x for x in self.get_params(ctx) if not isinstance(x, TyperArgument))
        records = [record for x in options if (record := x.get_help_record(ctx))]
        for title, rows in (("Arguments", self._arguments()), ("Options", records)):
            if rows:
                with formatter.section(title):
                    formatter.write_dl(rows)

    def _arguments(self) -> list[tuple[str, str]]:
        return [
            (x.metavar or "", x.help or "") for x in self.params if isinstance(x, TyperArgument)
        ]
