"""The `hypermatch` command. It parses arguments and prints, and the library does the work."""
