"""Frozen, checked records of keywords: a study's settings and its policies."""

import dataclasses
from functools import cache
from typing import Annotated, Any, ClassVar, Self, dataclass_transform, get_type_hints

import numpy as np
from pydantic import ConfigDict, Field, TypeAdapter, ValidationError

from bayesdyn.errors import SpecificationError, check_names

Positive = Annotated[float, Field(gt=0)]
NonNegative = Annotated[float, Field(ge=0)]
Share = Annotated[float, Field(ge=0, le=1)]
Discount = Annotated[float, Field(ge=0, lt=1)]


@cache
def _validators(cls: type) -> dict[str, TypeAdapter[Any]]:
    hints = get_type_hints(cls, include_extras=True)
    config = ConfigDict(
        arbitrary_types_allowed=True, allow_inf_nan=False, coerce_numbers_to_str=True
    )
    return {f.name: TypeAdapter(hints[f.name], config=config) for f in dataclasses.fields(cls)}


@dataclass_transform(frozen_default=True, field_specifiers=(dataclasses.field,))
class Options:
    """Makes each subclass a frozen dataclass whose values are checked against their annotations.

    Text is converted to the annotated type, as the command needs. A subclass adds checks across
    fields in `check`.
    """

    noun: ClassVar[str] = "setting"
    __dataclass_fields__: ClassVar[dict[str, Any]]

    def __init_subclass__(cls) -> None:
        dataclasses.dataclass(cls, frozen=True)

    def __new__(cls, *args: Any, **keywords: Any) -> Self:
        check_names(cls.noun, keywords, cls.names())
        return super().__new__(cls)

    def __post_init__(self) -> None:
        for name, validator in _validators(type(self)).items():  # type: ignore[arg-type]
            value = getattr(self, name)
            plain = value.item() if isinstance(value, np.generic) else value
            try:
                object.__setattr__(self, name, validator.validate_python(plain))
            except ValidationError as error:
                reasons = dict.fromkeys(e["msg"].removeprefix("Input ") for e in error.errors())
                raise SpecificationError(
                    f"The {self.noun} {name}={value!r} cannot be used: it {', or '.join(reasons)}."
                ) from None
        self.check()

    def check(self) -> None:
        """Raise a SpecificationError if the fields do not fit together."""

    @classmethod
    def names(cls) -> list[str]:
        return [field.name for field in dataclasses.fields(cls)]

    def as_json(self) -> dict[str, Any]:
        """The fields as plain data, from which the record can be made again."""
        return {
            name: validator.dump_python(getattr(self, name), mode="json")
            for name, validator in _validators(type(self)).items()  # type: ignore[arg-type]
        }


class Settings(Options):
    """A model's calibrated values and numerical choices."""


class Policy(Options):
    """A change to the world. With every other field at its default, it changes nothing."""

    noun: ClassVar[str] = "policy field"
    name: Annotated[str, Field(min_length=1)]
