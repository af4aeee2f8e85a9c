"""`python -m loeve` is the command."""

from loeve.cli import main

if __name__ == "__main__":
    main()
