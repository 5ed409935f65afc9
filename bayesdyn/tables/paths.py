"""Output paths: checked before long work, and replaced only by a finished file."""

import os
import secrets
import shutil
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from bayesdyn.errors import DataError


def check_writable(path: str | os.PathLike[str]) -> Path:
    """Raise a DataError unless a file can be written at `path`. Leaves nothing behind.

    Folders that do not exist yet are fine if they can be made; `atomic` makes them.
    """
    try:
        target = Path(os.path.realpath(Path(path).expanduser()))
        if target.is_dir() or os.fspath(path).endswith(("/", os.sep)):
            raise DataError(f"Cannot write {path}: it is a folder. Add a file name.")
        if target.exists() and not target.is_file():
            raise DataError(f"Cannot write {path}: it is not a regular file. Choose another path.")
        if target.exists() and not os.access(target, os.W_OK):
            raise DataError(f"Cannot write {path}: the file is read-only. Choose another path.")
        folder = next(parent for parent in target.parents if parent.exists())
        if not folder.is_dir():
            raise DataError(f"Cannot write {path}: {folder} is not a folder. Choose another path.")
        if max(len(os.fsencode(part)) for part in target.parts) > 255:
            raise DataError(f"Cannot write {path}: the name is too long. Choose a shorter one.")
        tempfile.TemporaryFile(dir=folder).close()
    except OSError as error:
        raise _refusal(path, error) from error
    return target


@contextmanager
def atomic(path: str | os.PathLike[str]) -> Iterator[Path]:
    """Yield a temporary path, with the same suffix, that replaces `path` if the block succeeds."""
    target = check_writable(path)
    temporary = target.with_name(f".partial-{secrets.token_hex(6)}{Path(path).suffix[:16]}")
    try:
        target.parent.mkdir(parents=True, exist_ok=True)
        yield temporary
        with temporary.open("rb+") as file:
            os.fsync(file.fileno())
        if target.exists():
            shutil.copymode(target, temporary)
        temporary.replace(target)
    except OSError as error:
        raise _refusal(path, error) from error
    finally:
        temporary.unlink(missing_ok=True)


def _refusal(path: str | os.PathLike[str], error: OSError) -> DataError:
    return DataError(
        f"Cannot write {path}: {error.strerror or error}. "
        "Choose a folder that you may write to and that has room."
    )
