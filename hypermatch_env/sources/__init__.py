"""Everything that `source=` takes."""

from hypermatch_env.sources.parts import Part, Source, draw, names_code, parts_of

__all__ = ["Part", "Source", "draw", "names_code", "parts_of"]
