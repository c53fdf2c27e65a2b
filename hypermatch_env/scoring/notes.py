"""What a report remarks on a policy's figures."""

from collections.abc import Iterable

SAMPLED = "its expectation is sampled"
UNREPEATABLE = (
    "it did not repeat itself from a seed, so it remembers episodes or has a generator that "
    "cannot be seeded: only its first episode on an instance counts"
)
UNCONFIRMED = "its worst is the extreme of noisy estimates, and may be too bad"
OVERFLOWED = "some live edges were hidden from it: raise max_edges"
MASKED = "masked actions, which counted as waiting: "
"""Followed by their number in one episode; in a summary, in one on each instance."""


def merged(notes: Iterable[str]) -> tuple[str, ...]:
    """Several rows' notes as one row's."""
    texts, masked = set(), 0
    for note in notes:
        if note.startswith(MASKED) and note[len(MASKED) :].isdecimal():
            masked += int(note[len(MASKED) :])
        else:
            texts.add(note)
    return (*sorted(texts), *([f"{MASKED}{masked}"] if masked else []))
