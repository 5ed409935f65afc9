"""What a user may choose about the monitoring model."""

from dataclasses import field
from typing import Annotated, Literal

from pydantic import BeforeValidator, Field

from bayesdyn import inference

Period = Annotated[str, BeforeValidator(str)]


class Settings(inference.Settings):
    """`regressors` and `active` are keyed by agency; `regressors` also by "pollution"."""

    # By default bod5; without that column violation; without either, the inspections alone.
    outcome: Literal["bod5", "load", "violation", "none"] | None = None
    plant_effects: Literal["hierarchical", "conditional", "none"] = "hierarchical"
    probabilities: Literal["joint", "plug_in"] = "joint"
    month_effects: bool = False
    start: Period | None = None  # By default, the first period with a report.
    window: Annotated[int, Field(ge=1, le=10_000)] = 12
    regressors: dict[str, tuple[str, ...]] = field(default_factory=dict)
    active: dict[str, tuple[Period, Period]] = field(default_factory=dict)  # First and last period.
    periods_per_year: inference.Positive | None = None  # By default, read from the periods.
