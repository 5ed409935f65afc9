"""Imports point one way, and the heavy ones wait until they are needed."""

import ast
import subprocess
import sys
from pathlib import Path

import bayesdyn

ROOT = Path(bayesdyn.__file__).parent
EVERYWHERE = {"errors", "limits"}
MAY_IMPORT = {
    "kernels": set(),
    "tables": set(),
    "report": {"tables"},
    "ops": {"kernels"},
    "inference": {"ops", "kernels", "tables", "report", "registry"},
    "studies": {"inference", "ops", "kernels", "tables", "report"},
    "cli": {"tables", "registry"},
}


def imports(path):
    for node in ast.walk(ast.parse(path.read_text())):
        if isinstance(node, ast.Import):
            yield from (alias.name.split(".") for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            assert node.level == 0, f"{path} has a relative import"
            yield from ([*node.module.split("."), alias.name] for alias in node.names)


def test_imports_point_one_way():
    for layer, allowed in MAY_IMPORT.items():
        for path in (ROOT / layer).rglob("*.py"):
            for top, *rest in imports(path):
                assert layer != "kernels" or top not in ("pytensor", "pymc", "pandas"), path
                if top == "bayesdyn" and rest:
                    assert rest[0] in allowed | EVERYWHERE | {layer}, (path, rest)
                    assert rest[0] != "studies" or rest[1] == path.relative_to(ROOT).parts[1], path


def test_the_package_and_its_help_load_nothing_heavy():
    code = "import sys, bayesdyn.cli; print(*sys.modules)"
    loaded = set(subprocess.check_output([sys.executable, "-c", code], text=True).split())
    assert not loaded & {"numpy", "pandas", "numba", "pytensor", "pymc", "arviz", "matplotlib"}
