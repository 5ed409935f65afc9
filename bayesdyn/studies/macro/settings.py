"""The settings of the macro study."""

from typing import Annotated, Literal

from pydantic import BeforeValidator, Field

from bayesdyn import inference
from bayesdyn.errors import SpecificationError, check_names
from bayesdyn.inference import NonNegative
from bayesdyn.studies.macro.schema import plant_schema

Inside = Annotated[float, Field(gt=0, lt=1)]
# A list may come as one piece of text, with commas.
Listed = BeforeValidator(lambda x: x.replace(",", " ").split() if isinstance(x, str) else x)


class Settings(inference.Settings):
    # What is estimated, and how.
    parts: Annotated[tuple[Literal["regulation", "production"], ...] | None, Listed] = None
    regressions: Annotated[tuple[str, ...], Listed] = ()
    value_added: bool = False
    method: Literal["state_space", "proxy"] | None = None
    degree: Annotated[int, Field(ge=1, le=5)] = 3
    labor: Annotated[tuple[str, ...], Listed, Field(min_length=1, max_length=8)] = ("labor",)
    logs: bool = False
    published_sample: Literal["manufacturing", "all"] = "manufacturing"

    # The economy.
    discount: Inside = 0.96
    depreciation: Annotated[float, Field(gt=0, le=1)] = 0.1
    adjustment_cost: NonNegative = 2.0
    capital_good_share: Annotated[float, Field(ge=0, lt=1)] = 0.33
    max_returns_to_scale: Inside = 0.95
    horizon: Annotated[int, Field(ge=2, le=2000)] = 200

    def check(self) -> None:
        taken = [column.name for column in plant_schema().columns] + ["pollution"]
        names = [*taken, *self.labor]
        if self.labor != ("labor",) and len(set(names)) < len(names):
            raise SpecificationError(
                f"Give each kind of labor a name of its own, other than {', '.join(taken)}."
            )
        known = ["releases", "output", *self.labor, "capital", "materials", "investment"]
        check_names("column in regressions", self.regressions, known)
