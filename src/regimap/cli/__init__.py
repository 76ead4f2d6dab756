"""The `regimap` command. Each subcommand is a module with `add_arguments` and `main`."""

from regimap.cli.dispatch import main

__all__ = ["main"]
