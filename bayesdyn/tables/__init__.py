"""Read users' files, check them against a declared schema, and write tables out."""

from bayesdyn.tables.periods import ordinals
from bayesdyn.tables.read import read_raw, read_table
from bayesdyn.tables.schema import Column, Schema
from bayesdyn.tables.table import Source, Table
from bayesdyn.tables.write import write_table

__all__ = [
    "Column",
    "Schema",
    "Source",
    "Table",
    "ordinals",
    "read_raw",
    "read_table",
    "write_table",
]
