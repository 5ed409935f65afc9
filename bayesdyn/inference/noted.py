"""Tables and figures that carry their warnings with them."""

from collections.abc import Iterable, Sequence
from html import escape
from typing import Any

import pandas as pd

NOT_CONVERGED = "NOT CONVERGED: do not rely on these figures."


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


def marked(figure: Any, notes: Sequence[str]) -> Any:
    """The figure, with a warning on it if the notes say that the fit has not converged."""
    if NOT_CONVERGED in notes:
        caption = f"{NOT_CONVERGED}\n{figure.get_suptitle()}"
        figure.suptitle(caption, fontsize=9, color="firebrick", parse_math=False)
    return figure
