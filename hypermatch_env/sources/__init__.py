"""Everything that `source=` takes."""

from hypermatch_env.sources.parts import Part, Source, draw, parts_of

__all__ = ["Part", "Source", "draw", "parts_of"]
