"""Finds studies by name, and imports one only when it is used."""

import pkgutil
from importlib import import_module
from importlib.metadata import entry_points
from pathlib import Path
from types import ModuleType

from bayesdyn.errors import check_names


def _modules() -> dict[str, str]:
    """The packages in `bayesdyn/studies`, and those that other distributions declare."""
    found = {point.name: point.value for point in entry_points(group="bayesdyn.studies")}
    for module in pkgutil.iter_modules([str(Path(__file__).parent / "studies")]):
        found[module.name] = f"bayesdyn.studies.{module.name}"
    return found


def names() -> list[str]:
    return sorted(_modules())


def study(name: str) -> ModuleType:
    modules = _modules()
    check_names("study", [name], sorted(modules))
    return import_module(modules[name])
