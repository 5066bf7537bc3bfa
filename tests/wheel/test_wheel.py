"""The installed wheel: its command, and `advecta.solve`."""

import os
import pickle
import re
import signal
import subprocess
import sys
import time
from pathlib import Path

import advecta
import h5py
import numpy as np
import pytest
import xarray

ROOT = Path(__file__).parents[2]
COMMAND = Path(sys.executable).with_name("advecta")

HEAT = {
    "grid": {"x": {"range": [0, "pi"]}, "tolerance": 1e-7},
    "parameters": {"α": 1},
    "fields": {
        "u": {
            "equation": "u_t = α*u_xx",
            "initial": "sin(x)",
            "exact": "exp(-α*t)*sin(x)",
            "boundary": {"all": {"value": 0}},
        }
    },
    "time": {"end": 1},
}

# Nothing changes, so the result shows what was read.
STILL = {
    "grid": {"x": {"range": [0, 4], "intervals": 4}, "y": {"range": [0, 2], "intervals": 2}},
    "fields.u": {"diffusion": 0, "initial": 0},
    "time.end": 1,
}
RAMP = np.arange(5) + 10.0 * np.arange(3)[:, None]

ENDLESS = {
    "grid.x": {"range": [0, 1], "intervals": 50},
    "fields.u": {"diffusion": 1, "initial": np.zeros(51), "boundary.all.value": "sin(t)"},
    "time": {"end": 1e7, "step": 0.01},
}


@pytest.fixture(autouse=True)
def in_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def test_the_command_links_only_the_c_library():
    linked = subprocess.run(["ldd", COMMAND], check=True, capture_output=True, text=True).stdout
    names = {Path(line.split()[0]).name.split(".so")[0] for line in linked.splitlines()}
    of_libc = {"libc", "libm", "libdl", "libpthread", "librt", "libutil", "libgcc_s", "linux-vdso"}
    assert {name for name in names if not name.startswith("ld-linux")} <= of_libc, linked


def test_the_wheel_has_its_types_and_the_licence_of_hdf5():
    package = Path(advecta.__file__).parent
    assert "site-packages" in package.parts and (package / "py.typed").exists()
    [licences] = package.parent.glob("advecta-*.dist-info/**/THIRD-PARTY-LICENCES")
    assert "The HDF Group" in licences.read_text()


def test_the_command_solves_and_draws_a_file():
    problem = ROOT / "data/problems/ripples.toml"
    subprocess.run([COMMAND, "run", problem, "--set=output.compress=true"], check=True)
    subprocess.run([sys.executable, "-m", "advecta", "plot", "ripples.h5"], check=True)
    assert h5py.File("ripples.h5")["u"].compression == "gzip" and Path("ripples.png").exists()
    xarray.testing.assert_equal(advecta.read("ripples.h5"), advecta.solve(problem))


def test_a_dict_gives_fields_series_and_summary():
    result = advecta.solve(HEAT, {"parameters.α": np.float64(0.5), "output.times": np.array([0.25, 0.5])})
    assert list(result.time) == [0, 0.25, 0.5, 1] and os.listdir() == []
    assert abs(result.u - np.exp(-0.5 * result.time) * np.sin(result.x)).max() < 1e-6
    assert abs(result.u_integral - 2 * np.exp(-0.5 * result.time)).max() < 1e-6
    assert result.attrs["steps"] > 3 and result.attrs["warnings"] == "" and result.u.max_error < 1e-6
    assert result.u.estimated_error < 1e-6
    result.to_netcdf("copy.nc")
    xarray.testing.assert_equal(xarray.load_dataset("copy.nc"), result)


def test_denser_series_have_their_own_time():
    result = advecta.solve(HEAT, {"output.series": {"every": 0.1, "probes": {"middle": ["pi/2"]}}})
    assert result.u_at_middle.dims == ("series_time",) and result.sizes["series_time"] == 11
    assert abs(result.u_at_middle - np.exp(-result.series_time)).max() < 1e-6


def test_a_series_does_not_hide_a_field_of_its_name():
    result = advecta.solve(STILL, {"fields.step": {"diffusion": 0, "initial": 7}})
    assert (result["step"] == 7).all() and result["series_step"].dims == ("time",)


@pytest.mark.parametrize(
    "array",
    [
        RAMP,
        np.asfortranarray(RAMP),
        RAMP.astype(int),
        RAMP.tolist(),
        xarray.DataArray(RAMP.T, dims=["x", "y"]),
        xarray.DataArray(RAMP[::-1], coords={"y": [2, 1, 0], "x": range(5)}),
    ],
)
def test_an_array_gives_the_initial_values(array):
    assert np.array_equal(advecta.solve(STILL, {"fields.u.initial": array}).u[-1], RAMP)


def test_a_snapshot_with_a_hole_starts_another_run():
    plate = {"grid.hole": "(x - 2)^2 + (y - 1)^2 < 0.3", "grid.x.intervals": 16, "grid.y.intervals": 8}
    first = advecta.solve(STILL, plate | {"fields.u.initial": 3}).u[-1]
    assert first.isnull().any()
    xarray.testing.assert_allclose(advecta.solve(STILL, plate | {"fields.u.initial": first}).u[-1], first)


@pytest.mark.parametrize(
    "data, call",
    [
        (np.array([[0, 4], [20, 24]]), "m(x, y)"),
        ({"values": [[0, 8], [20, 28]], "range": [[0, 8], [0, 2]]}, "m(x, y)"),
        (xarray.DataArray([[20, 0], [28, 8]], coords={"x": [0, 8], "y": [2, 0]}), "m(x, y)"),
        (np.array([0, 4]), "m(x) + 10*y"),
        ({"points": np.array([[0, 0], [1, 1], [30, 30]])}, "m(x + 10*y)"),
        (xarray.DataArray([0, 1, 30], coords={"T": [0, 1, 30]}), "m(x + 10*y)"),
    ],
)
def test_an_array_is_a_map_or_a_table(data, call):
    result = advecta.solve(STILL | {"data": {"m": data}}, {"fields.u.initial": call})
    assert np.allclose(result.u[0], RAMP)


def test_the_coordinates_of_a_step_map_are_the_middles_of_its_cells():
    cells = xarray.DataArray([[1, 2], [3, 4]], coords={"y": [0.5, 1.5], "x": [1, 3]})
    changes = {"data.m": cells, "fields.u.initial": "m(x, y)"}
    result = advecta.solve(STILL | {"data.m.interpolation": "step"}, changes)
    assert np.allclose(result.u[0, 0], [1, 1, 1.5, 2, 2]) and result.attrs["warnings"] == ""


def test_none_removes_a_key():
    assert advecta.solve(HEAT, {"grid.tolerance": None, "grid.x.intervals": 7}).sizes["x"] == 8


def test_the_wall_time_has_a_limit():
    with pytest.raises(advecta.Interrupted) as caught:
        advecta.solve(ENDLESS, max_wall_time=0.1)
    assert "resumed" not in str(caught.value) and caught.value.report["steps"] > 0


def test_layers_from_an_array_conduct_in_series():
    wall = {
        "grid.x": {"range": [0, 1], "intervals": 40},
        "data.k": {"values": np.array([1.0, 4.0, 0.5, 2.0]), "interpolation": "step"},
        "fields.T": {"equation": "div(k(x)*grad(T)) = 0", "boundary": {"x_min.value": 1, "x_max.value": 0}},
        "time.steady": True,
    }
    assert advecta.solve(wall).T_flux_x_min[-1] == pytest.approx(4 / (1 + 0.25 + 2 + 0.5), rel=1e-6)


@pytest.mark.parametrize(
    "change, words",
    [
        ({"fields.u.source": "sinn(x)"}, "did you mean `sin`"),
        ({"fields.u.initial": RAMP.T}, "transpose it"),
        ({"fields.u.initial": xarray.DataArray(RAMP, {"y": [0, 1.5, 2]}, ["y", "x"])}, "a value at y = 1.5"),
        ({"fields.u.initial": RAMP * 1j}, "real numbers"),
        ({"fields.u.initial": np.ma.masked_equal(RAMP, 12)}, "it is NaN at x = 2, y = 1\n  --> --set"),
        ({"fields.u.initial": np.sin}, "write a formula as text"),
        ({"data.m": xarray.DataArray(np.eye(3), coords={"y": [0, 1, 2], "x": [0, 1, 4]})}, "evenly spaced"),
    ],
)
def test_bad_input_is_named(change, words):
    with pytest.raises(advecta.BadInput, match=re.escape(words)):
        advecta.solve(STILL, change)


def test_a_file_that_cannot_be_read_or_written_is_named():
    with pytest.raises(advecta.BadInput, match="-missing.toml"):
        advecta.solve("-missing.toml")
    Path("file").touch()
    with pytest.raises(advecta.IOFailure, match="cannot write"):
        advecta.solve(STILL, output="file/u.h5")


def test_a_blow_up_keeps_what_came_before():
    with pytest.raises(advecta.BlowUp, match="blew up") as caught:
        advecta.solve(STILL, {"fields.u": {"initial": 2, "source": "u^2"}, "output.every": 0.25})
    error = pickle.loads(pickle.dumps(caught.value))
    assert error.report["blow_up"]["time"] == pytest.approx(0.5, abs=1e-3)
    assert np.allclose(error.partial.u.sel(time=0.25), 4, rtol=1e-4)


def test_doubts_are_warnings():
    with pytest.warns(advecta.AdvectaWarning, match="`m`"):
        advecta.solve(STILL, {"data.m.points": [[0, 0], [1, 1]], "fields.u.source": "m(x)"})


def test_an_output_is_replaced_or_resumed_only_on_request():
    advecta.solve(STILL, {"fields.u.initial": RAMP}, output="u.h5")
    with pytest.raises(advecta.BadInput, match="exists"):
        advecta.solve(STILL, output="u.h5")
    longer = advecta.solve(STILL, {"fields.u.initial": RAMP, "time.end": 2}, output="u.h5", resume=True)
    assert longer.attrs["resumed_at"] == 1 and list(longer.time) == [0, 1, 2]
    assert (advecta.solve(STILL, output="u.h5", overwrite=True, verify=True, threads=1).u == 0).all()
    assert np.array_equal(longer.u[-1], RAMP)


def test_a_listener_follows_the_run_and_can_end_it():
    seen = []

    def listen(now):
        seen.append(now)
        if len(seen) == 3:
            raise TimeoutError

    with pytest.raises(TimeoutError):
        advecta.solve(ENDLESS, progress=listen)
    assert seen[0] == advecta.Progress(0, 0, 0) and seen[2].share == pytest.approx(seen[2].time / 1e7)
    assert seen[2].steps > seen[1].steps
    with pytest.raises(ChildProcessError):
        os.waitpid(-1, os.WNOHANG)


def start_script():
    Path("problem.pickle").write_bytes(pickle.dumps(ENDLESS))
    script = (
        "import advecta, pickle, signal; signal.signal(signal.SIGINT, signal.default_int_handler);"
        "advecta.solve(pickle.load(open('problem.pickle', 'rb')), output='u.h5')"
    )
    job, shown = (
        subprocess.Popen([sys.executable, "-c", script], stderr=subprocess.PIPE, process_group=0),
        b"",
    )
    while b" steps" not in shown:
        shown += (more := job.stderr.read1())
        assert more, shown
    assert b"%" in shown
    return job


@pytest.mark.parametrize("send", [os.kill, os.killpg], ids=["to Python", "as a terminal does"])
def test_ctrl_c_stops_the_run_with_a_checkpoint(send):
    job = start_script()
    send(job.pid, signal.SIGINT)
    assert b"KeyboardInterrupt" in job.communicate(timeout=60)[1]
    first = []

    def note(now):
        first.append(now)
        raise TimeoutError

    with pytest.raises(TimeoutError):
        advecta.solve(ENDLESS, output="u.h5", resume=True, progress=note)
    assert first[0].steps > 1000 and advecta.read("u.h5").attrs["status"] == "unfinished"


def test_the_run_does_not_outlive_a_python_that_is_killed():
    job = start_script()
    [child] = Path(f"/proc/{job.pid}/task/{job.pid}/children").read_text().split()
    job.kill()
    job.wait()
    deadline, program = time.monotonic() + 60, Path(f"/proc/{child}/exe")
    while program.exists():
        assert time.monotonic() < deadline
        time.sleep(0.05)


def test_the_example_finds_the_diffusivity_of_brass():
    printed = subprocess.check_output([sys.executable, ROOT / "python/fit_diffusivity.py"], text=True)
    fitted, spread = map(float, re.findall(r"\S+e-\d+", printed))
    assert abs(fitted - 3.4e-5) < 3 * spread < 3e-7 and Path("fit.png").exists()


@pytest.mark.parametrize("page", ["README.md", "docs/python.md", "docs/tutorial.md"])
def test_the_python_of_the_manual_runs(page, monkeypatch):
    monkeypatch.setenv("MPLBACKEND", "agg")
    text = (ROOT / page).read_text()
    for name, contents in re.findall(r"`(\w+\.toml)`:\n\n```toml\n(.*?)```", text, re.DOTALL):
        Path(name).write_text(contents)
    blocks = re.findall(r"```python\n(.*?)```", text, re.DOTALL)
    assert blocks
    subprocess.run([sys.executable, "-W", "error::UserWarning", "-c", "\n".join(blocks)], check=True)


def test_complex_arrays_vectors_and_results():
    start = np.arange(15).reshape(3, 5) * (1 + 2j)
    result = advecta.solve(
        {
            "grid": STILL["grid"],
            "parameters.turn": 1j,
            "fields.psi": {"complex": True, "equation": "psi_t = turn*psi", "initial": start},
            "fields.v": {
                "vector": True,
                "equation": "v_tt = 0",
                "initial": 0,
                "initial_rate": [start.real, "y"],
            },
            "results.corner": "at(psi, 4, 2)",
            "output.fields.speed": "abs(v)",
            "time.end": 1,
        }
    )
    np.testing.assert_allclose(result.psi[-1], start * np.exp(1j), atol=1e-3)
    np.testing.assert_allclose(result.speed[-1], np.hypot(start.real, [[0], [1], [2]]), atol=1e-6)
    assert result.corner[-1].item() == pytest.approx(start[-1, -1] * np.exp(1j), rel=1e-5)
    assert advecta.solve(HEAT, {"results.peak": "maximum(u)"}).peak.attrs["estimated_error"] < 1e-6
