"""Charts of results, and replays of whole episodes."""
