"""`python -m hypermatch_cli`."""

from hypermatch_cli.main import main

if __name__ == "__main__":
    main()
