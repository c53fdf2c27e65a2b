"""The network's inputs. Stored weights depend on them: a change needs a new run format."""
