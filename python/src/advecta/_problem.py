"""Writes a dict as the lines of a problem file, and its arrays as files."""

import json
import os
import re
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

import numpy as np
import xarray

from ._errors import BadInput

Keys = tuple[str, ...]

# Coordinates in single precision are evenly spaced to about this share of their spacing.
EVEN = 1e-3


def settings(value: Any, keys: Keys = ()) -> Iterator[tuple[Keys, Any]]:
    """The leaves of a dict, each with its keys. An `initial` is one leaf, since it has several forms."""
    is_initial = len(keys) == 3 and keys[0] == "fields" and keys[2] in ("initial", "initial_rate")
    if isinstance(value, Mapping) and (value or not keys) and not is_initial:
        for key, inner in value.items():
            yield from settings(inner, (*keys, *str(key).split(".")))
    else:
        yield keys, value


class Writer:
    """It knows all `given` settings, since a map's range depends on those beside it."""

    def __init__(self, folder: Path, given: Mapping[Keys, Any]) -> None:
        self.folder, self.given, self.arrays = folder, given, 0

    def lines(self, keys: Keys, value: Any) -> Iterator[str]:
        """The lines `dotted.key = value` for one setting."""
        is_array = isinstance(value, np.ndarray | xarray.DataArray) and value.ndim > 0
        match keys:
            case _ if value is None:
                pass
            case ("fields", _, "initial" | "initial_rate"):
                yield line(
                    keys, self.initial(value, keys, is_complex=bool(self.given.get((*keys[:2], "complex"))))
                )
            case ("data", name) | ("data", name, "values" | "points") if is_array:
                has_cells = self.given.get(("data", name, "interpolation")) == "step"
                values, ranges = placed(value, name, has_cells=has_cells)
                yield line(("data", name, "file"), self.save(values, keys))
                if self.given.get(("data", name, "range")) is None:
                    yield from self.lines(("data", name, "range"), ranges)
            case ("data", _, "values"):
                yield from self.lines(keys, np.array(value, ndmin=1))
            case ("parameters", name) if is_array:
                raise BadInput(f"`parameters.{name}` cannot be an array; put it in `data`, and call it")
            case ("data", name) if isinstance(value, list | tuple):
                raise BadInput(
                    f"`data.{name}` must be an array or a dict; a table is an array of two columns"
                )
            case _:
                yield line(keys, value)

    def initial(self, value: Any, keys: Keys, *, is_complex: bool) -> Any:
        """The same `value` with files for its arrays. A vector is a list or a dict of its components."""
        if isinstance(value, list | tuple):
            return (
                [self.initial(item, keys, is_complex=is_complex) for item in value]
                if self.is_vector(keys)
                else value
            )
        if isinstance(value, Mapping) and "file" not in value:
            return {
                key: self.initial(item, keys, is_complex=is_complex and key in "xyz")
                for key, item in value.items()
            }
        if not isinstance(value, np.ndarray | xarray.DataArray) or value.ndim == 0:
            return value
        if is_complex:
            return self.initial({"re": value.real, "im": value.imag}, keys, is_complex=False)
        return {key: self.save(part, keys) for key, part in on_nodes(value).items()}

    def is_vector(self, keys: Keys) -> bool:
        return bool(self.given.get((*keys[:2], "vector")))

    def save(self, array: Any, keys: Keys) -> Path:
        if array.dtype.kind not in "biuf":
            raise BadInput(f"`{'.'.join(keys)}` must have real numbers, not {array.dtype}")
        self.arrays += 1
        path = self.folder / f"{self.arrays}-{re.sub(r'[^A-Za-z0-9_]', '-', '.'.join(keys))[:100]}.npy"
        np.save(path, np.ma.filled(array.astype(float), np.nan))
        return path


def in_order(array: xarray.DataArray) -> xarray.DataArray:
    return array.transpose(..., "z", "y", "x", missing_dims="ignore")


def on_nodes(array: Any) -> dict[str, Any]:
    """The values, and any coordinates, which the command compares with its nodes."""
    if not isinstance(array, xarray.DataArray):
        return {"file": array}
    axes = [name for name in "xyz" if name in array.dims and name in array.coords]
    array = in_order(array.sortby(axes) if axes else array)
    return {"file": array.values} | {name: array[name].values for name in axes}


def placed(array: Any, name: str, *, has_cells: bool) -> tuple[Any, list[list[float]] | None]:
    """The numbers of a table or a map, and the range that its coordinates give."""
    if not isinstance(array, xarray.DataArray):
        return array, None
    array = in_order(array)
    axes = [array[dimension].values for dimension in reversed(array.dims) if dimension in array.coords]
    if not axes:
        return array.values, None
    if len(axes) < array.ndim or any(axis.dtype.kind not in "iuf" for axis in axes):
        raise BadInput(f"`data.{name}` needs coordinates that are numbers on all its axes, or on none")
    if array.ndim == 1:
        return np.column_stack([axes[0], array.values]), None
    ranges = []
    for axis in (axis.astype(float) for axis in axes):
        if len(axis) < 2 or not np.allclose(np.diff(axis), axis[1] - axis[0], rtol=EVEN, atol=0):
            raise BadInput(
                f"the map `data.{name}` needs evenly spaced coordinates; `interp` can give it those"
            )
        margin = (axis[1] - axis[0]) / 2 if has_cells else 0
        ranges.append([axis[0] - margin, axis[-1] + margin])
    return array.values, ranges


def line(keys: Keys, value: Any) -> str:
    return f"{dotted(keys)} = {toml(value, keys)}"


def dotted(keys: Keys) -> str:
    return ".".join(key if re.fullmatch(r"[A-Za-z0-9_-]+", key) else toml(key, ()) for key in keys)


def toml(value: Any, keys: Keys) -> str:
    match value:
        case np.ndarray() | np.generic() | xarray.DataArray():
            return toml(np.asarray(value).tolist(), keys)
        case bool():
            return str(value).lower()
        case int() | float():
            return repr(value)
        case complex():
            return json.dumps(f"{value.real!r} + {value.imag!r}*i")
        case str() | os.PathLike():
            return json.dumps(os.fsdecode(value), ensure_ascii=False)
        case Mapping():
            pairs = (f"{dotted((str(key),))} = {toml(inner, keys)}" for key, inner in value.items())
            return f"{{ {', '.join(pairs)} }}"
        case list() | tuple() | range():
            return f"[{', '.join(toml(item, keys) for item in value)}]"
    hint = '; write a formula as text, such as "sin(x)"' if callable(value) else ""
    hint = "; use its `to_numpy()`" if hasattr(value, "to_numpy") else hint
    raise BadInput(f"`{'.'.join(keys)}` cannot be a {type(value).__name__}{hint}")
