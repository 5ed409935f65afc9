"""From the command's words to the library's arguments."""

import json
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from bayesdyn import registry
from bayesdyn.errors import DataError, SpecificationError, check_names


def pairs(flag: str, words: Sequence[str] | None) -> dict[str, str]:
    result: dict[str, str] = {}
    for word in words or ():
        name, equals, value = word.partition("=")
        if not (name and equals and value):
            raise SpecificationError(f"{flag} takes NAME=VALUE, not {word!r}.")
        if result.setdefault(name, value) != value:
            raise SpecificationError(f"{flag} gives {name} twice. Keep one.")
    return result


def _value(text: str) -> Any:
    """JSON where it is JSON, a list where it has commas, and otherwise the text."""
    try:
        return json.loads(text.lower() if text in ("True", "False") else text)
    except ValueError:
        if "," in text:
            return [_value(part.strip()) for part in text.split(",") if part.strip()]
        return None if text == "None" else text


def _files(source: Path, names: Sequence[str]) -> dict[str, Path]:
    """The first table, or from a folder every file that is named after a table."""
    from bayesdyn.tables.write import SUFFIXES

    if not source.is_dir():
        return {names[0]: source}
    found: dict[str, Path] = {}
    for path in sorted(source.iterdir()):
        name, _, suffix = path.name.lower().partition(".")
        if name in names and f".{suffix}" in SUFFIXES and found.setdefault(name, path) != path:
            raise DataError(f"{found[name]} and {path} could both be the table {name}. Remove one.")
    if not found:
        raise DataError(f"{source} has no file named after a table: {', '.join(names)}.")
    return found


def build_model(
    study: str,
    source: Path,
    classes: int,
    tables: Sequence[str] | None,
    columns: Sequence[str] | None,
    settings: Sequence[str] | None,
) -> Any:
    named, renamed = pairs("--table", tables), pairs("--column", columns)
    values = {name: _value(text) for name, text in pairs("--set", settings).items()}
    model = registry.study(study).Model
    check_names("table", named, model.schemas)
    check_names("setting", values, model.Settings.names())
    files = _files(source, list(model.schemas)) | named
    return model(**files, **values, classes=classes, columns=renamed)


def write_tables(tables: Any, out: Path) -> list[Path]:
    """One table as the file `out`, or several as CSV files in the folder `out`."""
    from bayesdyn.tables import write_table
    from bayesdyn.tables.write import SUFFIXES

    if not isinstance(tables, Mapping):
        write_table(tables, out)
        return [out]
    if out.name.lower().endswith(SUFFIXES) and not out.is_dir():
        raise DataError(f"This study has several tables, so --out must be a folder, not {out}.")
    for name, frame in tables.items():
        write_table(frame, out / f"{name}.csv")
    return [out / f"{name}.csv" for name in tables]


@contextmanager
def cluster(address: str | None) -> Iterator[Any]:
    """A client of the Dask scheduler at `address`, or None to run here."""
    if address is None:
        yield None
        return
    try:
        from distributed import Client
    except ImportError:
        raise SpecificationError(
            '--scheduler needs Dask. In a checkout of bayesdyn, run: pip install ".[cluster]"'
        ) from None
    try:
        client = Client(address, timeout=10, set_as_default=False)
    except (OSError, ValueError) as error:
        raise SpecificationError(
            f"No Dask scheduler answers at {address}. Start one, or leave out --scheduler."
        ) from error
    with client:
        yield client
