"""The command line: it parses, calls the library and prints."""

try:
    from gridforge.cli.app import app, main
except KeyboardInterrupt:
    raise SystemExit(130) from None

__all__ = ["app", "main"]
