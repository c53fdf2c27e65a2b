"""The `hypermatch` command: parsing and printing, a file per subcommand."""
