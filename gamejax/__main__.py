"""`python -m gamejax` is the `gamejax` command."""

from gamejax.cli import main

if __name__ == "__main__":
    main()
