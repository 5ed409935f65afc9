"""Sizes past which a request is refused, before any memory is taken for it."""

from numbers import Integral

from bayesdyn.errors import SpecificationError

CLASSES = 20
CHAINS = 256
DRAWS = 1_000_000
REPLICATIONS = 100_000
STATES = 1_000_000
FACTOR_ENTRIES = 100_000_000  # Entries of the LU factors of one Newton step.
STORED_VALUES = 500_000_000  # Numbers in a posterior, or in one array of a saved fit.


def count(name: str, value: object, most: int, least: int = 1) -> int:
    """`value` as an int, if it is a whole number within the limits."""
    if (
        isinstance(value, bool)
        or not isinstance(value, Integral)
        or not least <= int(value) <= most
    ):
        raise SpecificationError(
            f"{name} must be a whole number from {least} to {most:,}, not {value!r}."
        )
    return int(value)


def seed(value: object) -> int:
    """`value` as a random seed."""
    return count("seed", value, 2**63 - 1, least=0)


def probability(value: float) -> float:
    """`value` as the probability of a band."""
    if not 0 < value < 1:
        raise SpecificationError(f"prob must lie between 0 and 1, such as 0.9, not {value!r}.")
    return value
