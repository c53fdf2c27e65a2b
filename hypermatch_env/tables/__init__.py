"""Read a table of requests from any file or frame. `reader` is the entry point."""
