"""A table that prints its warnings with it."""

from collections.abc import Iterable
from html import escape
from typing import Any

import pandas as pd


class Noted(pd.DataFrame):
    """A DataFrame that shows the sentences in `attrs["notes"]` below itself."""

    def to_string(self, buf: Any = None, **keywords: Any) -> Any:
        text = super().to_string(buf, **keywords)
        return text and "\n".join([text, *self.attrs.get("notes", [])])

    def _repr_html_(self) -> str:
        notes = "".join(f"<p><b>{escape(note)}</b></p>" for note in self.attrs.get("notes", []))
        return (super()._repr_html_() or "") + notes


def noted(frame: pd.DataFrame, notes: Iterable[str]) -> pd.DataFrame:
    """The frame with its notes. Without any it stays a plain DataFrame."""
    notes = list(notes)
    result = Noted(frame) if notes else pd.DataFrame(frame)
    result.attrs = {**frame.attrs, "notes": notes}
    return result
