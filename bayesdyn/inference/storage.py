"""Saved fits: netCDF that holds data only, never code."""

import json
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from bayesdyn import limits
from bayesdyn.errors import DataError
from bayesdyn.tables.paths import atomic

FORMAT = 1
_TABLE = "table_"


def write(
    path: str | Path,
    groups: Mapping[str, xr.Dataset],
    tables: Mapping[str, pd.DataFrame],
    record: Mapping[str, Any],
) -> None:
    stored = {_TABLE + name: _encode(frame) for name, frame in tables.items()}
    tree = xr.DataTree.from_dict({**groups, **stored})
    tree.attrs = {"bayesdyn_format": FORMAT, "bayesdyn": json.dumps(record)}
    packed = {"zlib": True, "complevel": 1}
    encoding = {
        f"/{group}": {
            name: packed for name, x in dataset.items() if x.dtype.kind in "iuf" and x.size
        }
        for group, dataset in stored.items()
    }
    with atomic(path) as temporary:
        tree.to_netcdf(temporary, engine="h5netcdf", encoding=encoding)


def read(path: str | Path) -> tuple[dict[str, xr.Dataset], dict[str, pd.DataFrame], dict[str, Any]]:
    """The groups, tables and record that `write` was given."""
    if not Path(path).expanduser().is_file():
        raise DataError(f"There is no file {path}. Check the path.")
    try:
        with xr.open_datatree(Path(path).expanduser(), engine="h5netcdf") as tree:
            _check(tree, path)
            record = json.loads(tree.attrs["bayesdyn"])
            groups = {str(name): node.to_dataset().load() for name, node in tree.children.items()}
        names = [name for name in groups if name.startswith(_TABLE)]
        tables = {name.removeprefix(_TABLE): _decode(groups.pop(name)) for name in names}
    except DataError:
        raise
    except Exception as error:  # HDF5 reports damage in many ways.
        raise damaged(path) from error
    return groups, tables, record


def damaged(path: str | Path) -> DataError:
    return DataError(
        f"{path} is not a whole saved fit: it is truncated, damaged or another kind of file. "
        "Copy it again from its source, or fit again."
    )


def _check(tree: xr.DataTree, path: str | Path) -> None:
    if "bayesdyn_format" not in tree.attrs:
        raise DataError(f"{path} was not saved by bayesdyn. Open it with ArviZ instead.")
    if (version := int(tree.attrs["bayesdyn_format"])) > FORMAT:
        raise DataError(
            f"{path} has format {version}, and this bayesdyn reads up to format {FORMAT}. "
            "Upgrade bayesdyn."
        )
    size = sum(x.size for node in tree.subtree for x in node.variables.values())
    if size > 2 * limits.STORED_VALUES:
        raise DataError(
            f"{path} holds {size:,} values, past the limit of {2 * limits.STORED_VALUES:,}. "
            "Fit again with fewer draws."
        )


def _encode(frame: pd.DataFrame) -> xr.Dataset:
    """Columns go by position, since netCDF restricts names. Text goes as codes and labels."""
    variables = {}
    for i, (name, column) in enumerate(frame.items()):
        attrs = {"name": str(name), "kind": str(column.dtype)}
        if column.dtype.kind in "iuf":
            values = column.to_numpy()
        elif column.dtype.kind == "M":
            values = column.to_numpy().view(np.int64)
        else:
            values, labels = pd.factorize(column)
            attrs["kind"] = "text"
            text = json.dumps(labels.tolist()).encode()
            variables[f"labels_{i}"] = xr.Variable(f"byte_{i}", np.frombuffer(text, np.uint8))
        variables[f"column_{i}"] = xr.Variable("row", values, attrs)
    return xr.Dataset(variables)


def _decode(dataset: xr.Dataset) -> pd.DataFrame:
    columns = {}
    for i in range(sum(str(name).startswith("column_") for name in dataset)):
        column = dataset[f"column_{i}"]
        values, kind = column.to_numpy(), column.attrs["kind"]
        if kind == "text":
            labels = json.loads(dataset[f"labels_{i}"].to_numpy().tobytes())
            values = pd.array(labels, dtype="str").take(values, allow_fill=True)
        elif kind.startswith("datetime64"):
            values = values.view(kind)
        columns[column.attrs["name"]] = values
    return pd.DataFrame(columns)
