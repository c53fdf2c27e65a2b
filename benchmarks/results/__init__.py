"""The tables and pictures of docs/results.md. A part is a function that yields a table's rows."""
