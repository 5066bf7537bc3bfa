"""Each reader finds each value of a result at its coordinates."""

import json
import subprocess
import sys
from pathlib import Path

import h5py
import matplotlib.image
import numpy as np
import pytest
import xarray
from conftest import ADVECTA
from vtkmodules.util.numpy_support import vtk_to_numpy
from vtkmodules.vtkCommonExecutionModel import vtkStreamingDemandDrivenPipeline
from vtkmodules.vtkIOHDF import vtkHDFReader
from vtkmodules.vtkIOXdmf2 import vtkXdmfReader

ROOT = Path(__file__).parents[2]
FIELDS = ["u", "vé"]


def pvpython(*arguments, display=False):
    # Debian's pvpython finds its modules only if Debian's Python comes first.
    # ParaView connects twice, and a server that resets in between turns it away.
    server = ["xvfb-run", "-a", "-s", "-screen 0 1280x1024x24 -noreset"]
    command = server * display + ["pvpython", *map(str, arguments)]
    subprocess.run(command, check=True, env={"PATH": "/usr/bin:/bin", "LANG": "C.UTF-8", "HOME": "/tmp"})


def test_h5py(case):
    with h5py.File(case.path) as result:
        for field in FIELDS:
            t, *axes = np.ix_(*(dimension[0][:] for dimension in result[field].dims))
            assert t.ravel().tolist() == case.times
            case.check(field, t, axes[::-1], result[field][:])


@pytest.mark.parametrize("engine", ["netcdf4", "h5netcdf"])
def test_xarray(case, engine):
    with xarray.open_dataset(case.path, engine=engine) as result:
        assert sorted(result.data_vars) == FIELDS and result.time.values.tolist() == case.times
        for field in FIELDS:
            assert result[field].dims == ("time", *case.axes[::-1])
            t, *axes = (result[name].broadcast_like(result[field]).values for name in ("time", *case.axes))
            case.check(field, t, axes, result[field].values)
        with xarray.open_dataset(case.path, engine=engine, group="series") as series:
            assert series.u_max.dims == ("time",) and series.time.values.tolist() == case.times
            np.testing.assert_allclose(series.u_max, result.u.max(list(case.axes)), rtol=1e-6)


@pytest.mark.parametrize("kind", [vtkHDFReader, vtkXdmfReader])
def test_vtk(case, kind):
    reader = kind()
    reader.SetFileName(str(case.path if kind is vtkHDFReader else case.sidecar))
    reader.UpdateInformation()
    assert (
        list(reader.GetOutputInformation(0).Get(vtkStreamingDemandDrivenPipeline.TIME_STEPS())) == case.times
    )
    for t in case.times:
        reader.UpdateTimeStep(t)
        grid = reader.GetOutputDataObject(0)
        points = np.array([grid.GetPoint(at) for at in range(grid.GetNumberOfPoints())])
        for field in FIELDS:
            case.check(field, t, points.T, vtk_to_numpy(grid.GetPointData().GetArray(field)))
        if case.is_curved:
            case.check_distances(points.T, vtk_to_numpy(grid.GetPointData().GetArray("wall_distance")))


def test_paraview(case, tmp_path):
    pvpython(Path(__file__).with_name("paraview_dump.py"), case.sidecar, tmp_path / "frames.json")
    frames = json.loads((tmp_path / "frames.json").read_text())
    assert [t for t, _, _ in frames] == case.times
    for t, points, arrays in frames:
        for field in FIELDS:
            size, values = arrays[field]
            case.check(field, t, np.array(points).T, np.array(values, dtype=f"f{size}"))
        if case.is_curved:
            case.check_distances(np.array(points).T, np.array(arrays["wall_distance"][1]))


def test_the_xarray_example(tmp_path):
    subprocess.run([ADVECTA, "run", ROOT / "data/problems/ripples.toml"], cwd=tmp_path, check=True)
    command = [sys.executable, ROOT / "python/read_result.py", "ripples.h5", "ripples.png"]
    printed = subprocess.check_output(command, cwd=tmp_path, text=True)
    with h5py.File(tmp_path / "ripples.h5") as result:
        assert float(printed.split()[-1]) == pytest.approx(result["u"][-1, 64, 64], rel=1e-5)
    assert (tmp_path / "ripples.png").stat().st_size > 10_000


def test_the_paraview_example(tmp_path):
    small = [f"--set=grid.{axis}.intervals=16" for axis in "xyz"]
    subprocess.run([ADVECTA, "run", ROOT / "data/problems/fisher3d.toml", *small], cwd=tmp_path, check=True)
    pvpython(ROOT / "python/render_3d.py", tmp_path / "fisher3d.xmf", tmp_path / "a.png", display=True)
    red, green, blue = matplotlib.image.imread(tmp_path / "a.png")[..., :3].transpose(2, 0, 1)
    # Viridis is yellow where the front has passed, and green on the isosurface.
    assert ((red > 2 * blue) & (green > 2 * blue)).mean() > 0.05 and (green > 2 * red).mean() > 0.01
