"""The network's inputs. Stored weights depend on them, so a change needs a new run format."""
