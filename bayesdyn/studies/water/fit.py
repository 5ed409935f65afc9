"""What a fit of the water model says about each system."""

import pandas as pd

from bayesdyn import inference, limits
from bayesdyn.studies.water import quality

_RANKED = 25


class Fit(inference.Fit):
    def quality(self, draws: int = 200, prob: float = 0.9, seed: int = 1) -> pd.DataFrame:
        """By system and year: `mean`, `sd`, `lower` and `upper` of quality, given the whole record.

        It mixes over evenly spaced draws and over classes, exactly, so `seed` changes nothing.
        """
        limits.seed(seed)
        table = quality.quality(self.model.panel, self.model.settings, self.values(draws), prob)
        return self._noted(table)

    def forecast(self, years: int = 1, draws: int = 200, prob: float = 0.9) -> pd.DataFrame:
        """By system and year after the panel: `violation_probability`, `lower` and `upper`."""
        model = self.model
        table = quality.forecast(model.panel, model.settings, self.values(draws), years, prob)
        return self._noted(table)

    def report_tables(self) -> dict[str, pd.DataFrame]:
        chances = pd.DataFrame(self.forecast()).nlargest(_RANKED, "violation_probability")
        return {"Systems most likely to be in violation next year": chances}
