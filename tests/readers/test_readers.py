"""Each reader finds each value of a result at its coordinates."""

import json
import os
import subprocess
import sys
from pathlib import Path

import h5py
import matplotlib.image
import numpy as np
import pytest
import xarray
from conftest import ADVECTA

ROOT = Path(__file__).parents[2]
FIELDS = ["u", "vé"]


def pvpython(*arguments, display=False):
    # Debian's pvpython finds its modules only if Debian's Python comes first.
    # ParaView connects twice, and a server that resets in between turns it away.
    server = ["xvfb-run", "-a", "-s", "-screen 0 1280x1024x24 -noreset"]
    command = server * display + ["pvpython", *map(str, arguments)]
    subprocess.run(command, check=True, env={"PATH": "/usr/bin:/bin", "LANG": "C.UTF-8", "HOME": "/tmp"})


def with_wheel(name):
    """The environment in which an older wheel comes first, if `run.sh` has installed one of that name."""
    return os.environ | {"PYTHONPATH": str(Path(sys.prefix, name))}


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
            assert series.u_max.dims == (("series_time",) if case.has_series else ("time",))
            assert series.u_max.time.values.tolist() == series[series.u_max.dims[0]].values.tolist()
            at_snapshots = series.u_max.values[np.isin(series.time, case.times)]
            np.testing.assert_allclose(at_snapshots, result.u.max(list(case.axes)), rtol=1e-6)


@pytest.mark.filterwarnings("ignore:The 'phony_dims'")
@pytest.mark.parametrize("engine", ["netcdf4", "h5netcdf"])
def test_xarray_tree(case, engine):
    with xarray.open_datatree(case.path, engine=engine) as tree, h5py.File(case.path) as result:
        tree.load()
        np.testing.assert_array_equal(tree["u"], result["u"])
        np.testing.assert_array_equal(tree["series/u_max"], result["series/u_max"])
        np.testing.assert_array_equal(tree["series/u_max"].time, result["series/time"])


def check_frames(case, frames):
    assert [t for t, _, _ in frames] == case.times
    for t, points, arrays in frames:
        for field in FIELDS:
            size, values = arrays[field]
            case.check(field, t, np.array(points).T, np.array(values, dtype=f"f{size}"))
        if case.is_curved:
            case.check_distances(np.array(points).T, np.array(arrays["wall_distance"][1]))


@pytest.mark.parametrize("suffix", [".h5", ".xmf"])
@pytest.mark.parametrize("version", ["9.3", "9.4", "9.7"])
def test_vtk(case, version, suffix):
    if version != "9.7" and suffix == ".h5" and not case.is_even:
        pytest.skip("VTKHDF has stretched grids since 2.7")
    command = [sys.executable, Path(__file__).with_name("vtk_dump.py"), case.path.with_suffix(suffix)]
    found, frames = json.loads(subprocess.check_output(command, env=with_wheel(f"vtk-{version}")))
    assert found.startswith(version) or version == "9.7"
    check_frames(case, frames)


def test_paraview(case, tmp_path):
    pvpython(Path(__file__).with_name("paraview_dump.py"), case.sidecar, tmp_path / "frames.json")
    check_frames(case, json.loads((tmp_path / "frames.json").read_text()))


@pytest.fixture
def long_run(tmp_path):
    """A command that finishes `run.h5`, which is stopped after at least 400 checkpoints."""
    (tmp_path / "run.toml").write_text(
        """
        grid = { x = { range = [0, 1], intervals = 63 }, y = { range = [0, 1], intervals = 63 } }
        fields.u = { diffusion = 0, source = 1, initial = 0 }
        time = { end = 1e5, step = 1 }
        output.every = 1
        """
    )
    command = [ADVECTA, "run", tmp_path / "run.toml", "--resume", "--output", tmp_path / "run.h5"]
    with subprocess.Popen(
        [*command, "--checkpoint-every=1e-6"], stderr=subprocess.PIPE, env=os.environ | {"RUST_LOG": "debug"}
    ) as job:
        assert any(b"holds 403 snapshots" in line for line in job.stderr)
        job.terminate()
        job.communicate()
    assert job.returncode == 75
    return [*command, "--set=time.end=2000"]


# Each reads the fields and a series after `meanwhile`, and prints whether they are right.
READER = """
import resource, subprocess, h5py, numpy, xarray
try:
    {before}
    result = {opening}
    t = numpy.array(result["time"])
    {meanwhile}
    is_right = len(t) >= 403 and numpy.allclose(result["u"][:], t[:, None, None])
    print("right" if is_right and numpy.allclose(result["series/u_max"][:], t) else "wrong")
except (OSError, RuntimeError, KeyError):
    print("error")
"""
OPENINGS = {
    "h5py": "h5py.File('run.h5')",
    "h5py-3.14": "h5py.File('run.h5')",
    "netcdf4": "xarray.open_datatree('run.h5', engine='netcdf4')",
}


def outcome(folder, reader, before="pass", meanwhile="pass"):
    script = READER.format(before=before, opening=OPENINGS[reader], meanwhile=meanwhile)
    printed = subprocess.check_output([sys.executable, "-c", script], cwd=folder, env=with_wheel(reader))
    return printed.decode().strip()


@pytest.mark.usefixtures("long_run")
def test_a_reader_with_few_open_files_gets_the_values_or_an_error(tmp_path):
    def with_at_most(files, reader):
        return outcome(
            tmp_path,
            reader,
            f"import netCDF4; resource.setrlimit(resource.RLIMIT_NOFILE, ({files}, {files}))",
        )

    assert [with_at_most(12, reader) for reader in OPENINGS] == ["right"] * 3
    assert [with_at_most(5, reader) for reader in ["h5py", "netcdf4"]] == ["error"] * 2


@pytest.mark.parametrize(
    ("reader", "expected"), [("h5py", "error"), ("h5py-3.14", "right"), ("netcdf4", "error")]
)
def test_a_reader_that_outlasts_the_parts_gets_the_values_or_an_error(long_run, tmp_path, reader, expected):
    finish = f"subprocess.run({list(map(str, long_run))}, check=True, capture_output=True)"
    assert outcome(tmp_path, reader, meanwhile=finish) == expected
    assert not (tmp_path / "run.h5.parts").exists() and outcome(tmp_path, reader) == "right"


@pytest.mark.usefixtures("long_run")
def test_a_missing_part_is_an_error(tmp_path):
    sorted(tmp_path.glob("run.h5.parts/part-*"))[1].unlink()
    assert [outcome(tmp_path, reader) for reader in ["h5py", "netcdf4"]] == ["error"] * 2


def test_thousands_of_probes(tmp_path):
    probes = ", ".join(f"p{at} = [{at / 4200}]" for at in range(4200))
    (tmp_path / "run.toml").write_text(
        f"""
        grid.x = {{ range = [0, 1], intervals = 4 }}
        fields.u = {{ diffusion = 0, source = 1, initial = "x" }}
        time = {{ end = 1, step = 1 }}
        output.series.probes = {{ {probes} }}
        """
    )
    subprocess.run([ADVECTA, "run", "run.toml"], cwd=tmp_path, check=True)
    with xarray.open_dataset(tmp_path / "run.h5", group="series") as series:
        assert series.u_at_p3150.sel(time=1).item() == pytest.approx(1.75)


def test_the_xarray_example(tmp_path):
    subprocess.run([ADVECTA, "run", ROOT / "data/problems/ripples.toml"], cwd=tmp_path, check=True)
    command = [sys.executable, ROOT / "python/read_result.py", "ripples.h5", "ripples.png"]
    printed = subprocess.check_output(command, cwd=tmp_path, text=True)
    with h5py.File(tmp_path / "ripples.h5") as result:
        assert float(printed.split()[-1]) == pytest.approx(result["u"][-1, 64, 64], rel=1e-5)
    assert (tmp_path / "ripples.png").stat().st_size > 10_000


def test_the_paraview_example_with_one_snapshot(tmp_path):
    small = [*(f"--set=grid.{axis}.intervals=8" for axis in "xyz"), "--set=time={ start = 0.1, end = 0.1 }"]
    subprocess.run([ADVECTA, "run", ROOT / "data/problems/fisher3d.toml", *small], cwd=tmp_path, check=True)
    pvpython(ROOT / "python/render_3d.py", tmp_path / "fisher3d.xmf", tmp_path / "a.png", display=True)
    assert matplotlib.image.imread(tmp_path / "a.png")[..., :3].std() > 0.05


def test_the_paraview_example(tmp_path):
    small = [f"--set=grid.{axis}.intervals=16" for axis in "xyz"]
    subprocess.run([ADVECTA, "run", ROOT / "data/problems/fisher3d.toml", *small], cwd=tmp_path, check=True)
    pvpython(ROOT / "python/render_3d.py", tmp_path / "fisher3d.xmf", tmp_path / "a.png", display=True)
    red, green, blue = matplotlib.image.imread(tmp_path / "a.png")[..., :3].transpose(2, 0, 1)
    # Viridis is yellow where the front has passed, and green on the isosurface.
    assert ((red > 2 * blue) & (green > 2 * blue)).mean() > 0.05 and (green > 2 * red).mean() > 0.01


@pytest.mark.parametrize(("axes", "end"), [("x", 1), ("xy", 1), ("xyz", 1), ("xy", 0)])
def test_a_vector_is_one_array(tmp_path, axes, end):
    lines = [f"grid.{axis} = {{ range = [1, 2], intervals = {3 + at} }}" for at, axis in enumerate(axes)]
    position = f"[{', '.join(axes)}]"
    lines += [f"fields.v = {{ vector = true, equation = 'v_t = {position}', initial = '{position}' }}"]
    (tmp_path / "run.toml").write_text("\n".join([*lines, f"time.end = {end}"]))
    subprocess.run([ADVECTA, "run", "run.toml"], cwd=tmp_path, check=True)
    pvpython(Path(__file__).with_name("paraview_dump.py"), tmp_path / "run.xmf", tmp_path / "frames.json")
    readings = [json.loads((tmp_path / "frames.json").read_text())]
    for version in ["9.3", "9.7"]:
        for name in ["run.h5", "run.xmf"]:
            command = [sys.executable, Path(__file__).with_name("vtk_dump.py"), tmp_path / name]
            readings.append(json.loads(subprocess.check_output(command, env=with_wheel(f"vtk-{version}")))[1])
    for frames in readings:
        assert len(frames) == 1 + end
        for t, points, arrays in frames:
            expected = (1 + t) * np.array(points) * (np.arange(3) < len(axes))
            np.testing.assert_allclose(np.reshape(arrays["v"][1], (-1, 3)), expected, atol=1e-6)
