"""Draw one state of an episode, as text or as a picture."""
