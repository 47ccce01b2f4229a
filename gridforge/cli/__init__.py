"""The command line: it parses, calls the library and prints."""

from gridforge.cli.app import app, main

__all__ = ["app", "main"]
