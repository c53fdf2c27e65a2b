"""Say why an environment's spec cannot be written as JSON. Gymnasium's error names only a type."""

import dataclasses

from gymnasium.envs.registration import EnvSpec

from hypermatch_env.errors import HyperMatchError, brief


class SpecOfObject(EnvSpec):
    """The spec of an environment whose source is no text. It can be pickled, and made again."""

    def to_json(self) -> str:
        """Refuse, as JSON cannot hold the source."""
        raise HyperMatchError(
            f"JSON cannot hold the `source` {brief(self.kwargs['source'])}: save any instances "
            'to files, and give as text a file, a folder or "module:function"; or pickle the spec'
        )


class WithSpec:
    """A base of both environments, which takes the spec that Gymnasium gives them."""

    _spec: EnvSpec | None = None

    @property
    def spec(self) -> EnvSpec | None:
        """The arguments with which Gymnasium made this environment."""
        return self._spec

    @spec.setter
    def spec(self, spec: EnvSpec | None) -> None:
        if spec and not _is_text(spec.kwargs.get("source", "")):
            names = (field.name for field in dataclasses.fields(spec) if field.init)
            spec = SpecOfObject(**{name: getattr(spec, name) for name in names})
        self._spec = spec


def _is_text(source: object) -> bool:
    """Whether a source is a text, or a list of nothing but texts."""
    if isinstance(source, list | tuple):
        return all(map(_is_text, source))
    return isinstance(source, str)
