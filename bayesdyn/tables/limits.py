"""Limits on input, set above real use and checked before a file is loaded."""

from bayesdyn.errors import DataError

MAX_ROWS = 50_000_000
MAX_COLUMNS = 5_000
MAX_CELLS = 1_500_000_000
MAX_BYTES = 16 * 2**30  # of a file, once decompressed
MAX_EXCEL_BYTES = 2 * 2**30
MAX_LINE_BYTES = 2**20
MAX_EXPANSION = 250  # decompressed over compressed size; tables reach 5 to 50
SMALL_BYTES = 64 * 2**20  # below this, any expansion is harmless


def check_shape(origin: str, rows: int, columns: int) -> None:
    """Refuse a table with too many rows, columns or cells."""
    for count, limit, what in (
        (rows, MAX_ROWS, "rows"),
        (columns, MAX_COLUMNS, "columns"),
        (rows * columns, MAX_CELLS, "cells"),
    ):
        if count > limit:
            raise DataError(
                f"{origin} has more than the limit of {limit:,} {what}. "
                "Keep only the rows and columns that the model needs."
            )


def check_size(origin: str, size: int, stored: int, limit: int) -> None:
    """Refuse `size` bytes of content, held in `stored` bytes on disk, if that is too much."""
    if size > limit:
        raise DataError(
            f"{origin} holds more than the limit of {limit:,} bytes. "
            "Keep only the rows and columns that the model needs."
        )
    if size > max(SMALL_BYTES, MAX_EXPANSION * stored):
        raise DataError(
            f"{origin} expands to more than the limit of {MAX_EXPANSION} times its size. "
            "If it is a real table, save it as uncompressed CSV."
        )
