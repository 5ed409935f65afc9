"""A folder that keeps the finished parts of a long run."""

import hashlib
import json
import zipfile
from pathlib import Path
from typing import Any

import numpy as np

from bayesdyn.errors import DataError, SpecificationError
from bayesdyn.tables.paths import atomic, check_writable

Part = dict[str, Any]  # Arrays, numbers and text by name.


class Checkpoint:
    """Keeps parts under their names. `run` is all that the parts depend on, as plain data."""

    def __init__(self, folder: str | Path, run: dict[str, Any]) -> None:
        self.folder = Path(folder).expanduser()
        stamp = self.folder / "bayesdyn-run.txt"
        try:
            self.folder.mkdir(parents=True, exist_ok=True)
        except OSError as error:
            raise DataError(
                f"The checkpoint folder {self.folder} cannot be made: {error.strerror}. "
                "Name a folder that you can write to."
            ) from error
        check_writable(stamp)
        digest = hashlib.sha256(json.dumps(run, sort_keys=True).encode()).hexdigest()
        if not stamp.exists():
            with atomic(stamp) as temporary:
                temporary.write_text(digest)
        elif stamp.read_text() != digest:
            raise SpecificationError(
                f"The checkpoint {self.folder} belongs to a run with other data, settings, priors "
                "or arguments. Repeat that run exactly, or name another folder."
            )

    def get(self, name: str) -> Part | None:
        """The part, or None if it is absent or damaged and must be run again."""
        try:
            with np.load(self.folder / f"{name}.npz", allow_pickle=False) as stored:
                return dict(stored)
        except (OSError, ValueError, EOFError, zipfile.BadZipFile):
            return None

    def put(self, name: str, part: Part) -> None:
        with atomic(self.folder / f"{name}.npz") as temporary, open(temporary, "wb") as file:
            np.savez(file, allow_pickle=False, **part)
