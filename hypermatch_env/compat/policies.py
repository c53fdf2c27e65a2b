"""The classes in which a policy pickled by an earlier release holds its last episode."""


class Discarded:
    """Unpickles any such object. Nothing reads it, as `reset` begins each episode afresh."""

    def __new__(cls, *fields: object) -> "Discarded":
        """Take the fields of a named tuple too."""
        return super().__new__(cls)


Expert = Market = Memory = Prospects = Discarded
