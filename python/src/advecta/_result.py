"""A result as one `xarray.Dataset`."""

import json
import os
from typing import Any

import numpy as np
import xarray

SERIES_TIME = "series_time"

# These entries of a run's report have other places in a dataset, or are about its file.
NOT_IN_SUMMARY = ("fields", "scalars", "results", "output", "status", "scheme", "time")


def read(path: str | os.PathLike[str]) -> xarray.Dataset:
    """Opens a stored result: its fields and its series. Values are read when they are needed."""
    fields = xarray.open_dataset(path, engine="h5netcdf")
    with xarray.open_dataset(path, engine="h5netcdf", group="series") as series:
        times = series["time"].values
        along = "time" if np.array_equal(times, fields["time"].values) else SERIES_TIME
        columns = {
            f"series_{name}" if name in fields else name: (along, column.values)
            for name, column in series.data_vars.items()
        }
    result = with_complex_arrays(fields.assign_coords({along: times}).assign(columns))
    result.set_close(fields.close)
    return result


def with_complex_arrays(result: xarray.Dataset) -> xarray.Dataset:
    """Adds `psi` beside each `psi.re` and `psi.im`."""
    names = (str(name).removesuffix(".re") for name in result.data_vars if str(name).endswith(".re"))
    wholes = (name for name in names if f"{name}.im" in result and name not in result)
    return result.assign({name: result[f"{name}.re"] + 1j * result[f"{name}.im"] for name in wholes})


def add_summary(result: xarray.Dataset, report: dict[str, Any]) -> None:
    """The attributes stay numbers and texts, so that `to_netcdf` takes them."""
    for key, value in report.items():
        if key == "warnings":
            result.attrs[key] = "\n".join(value)
        elif key not in NOT_IN_SUMMARY and value is not None:
            result.attrs[key] = json.dumps(value) if isinstance(value, dict) else value
    for name, figures in report.get("fields", {}).items():
        errors = {f"{norm}_error": error for norm, error in figures.get("error", {}).items()}
        result[name].attrs.update({key: value for key, value in errors.items() if value is not None})
    for name, figures in report.get("results", {}).items():
        series = result[f"series_{name}" if f"series_{name}" in result else name]
        if figures.get("estimated_error") is not None:
            series.attrs["estimated_error"] = figures["estimated_error"]
