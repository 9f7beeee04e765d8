"""The ``rtstats`` command. Private to the package."""

from nipype_rtstats.cli.commands import main

__all__ = ["main"]
