"""The `bayesdyn` command. It mirrors the library, and loads it only once there is work to do."""

from bayesdyn.cli.commands import main

__all__ = ["main"]
