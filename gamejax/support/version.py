"""The release's number, apart so that any layer can read it."""

VERSION = "1.1.0"
