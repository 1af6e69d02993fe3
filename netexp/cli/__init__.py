"""The command line: arguments and printing. Commands import the numerical code when they run."""

from netexp.cli._app import main

__all__ = ["main"]
