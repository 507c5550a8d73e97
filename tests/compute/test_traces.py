"""A kept trace must give what a fresh one gives, and must never outlive what it was traced from."""

import os
import subprocess
import sys

import jax.numpy as jnp
import numpy as np
import pytest

import jaxcamf
from jaxcamf.compute import programs, traces
from jaxcamf.compute.executor import Layout, Static, local_executor
from jaxcamf.sampling.run import prior_record

LAYOUT = Layout(4, effort="brief")
POINTS = np.random.default_rng(0).standard_normal((6, 2))
FACTOR = 2.0


def coordinates(highest_alpha=-1.0):
    """Built afresh, so that nothing is shared with an earlier call but its values."""
    model = jaxcamf.Model(initial_mass="schechter", mass_loss="none")
    priors = {"alpha": jaxcamf.Uniform(-3.0, highest_alpha)}
    table = {"log_age": [7.0, 8.0], "log_mass": [4.0, 4.5]}
    sample = jaxcamf.read_sample(table, age_error=0.1, mass_error=0.1, completeness=jaxcamf.Completeness(3.5))
    return jaxcamf.Posterior(sample, model=model, priors=priors).engine.target.coordinates


@pytest.fixture
def traced(monkeypatch):
    """Counts the programs that are traced for keeping."""
    counted = []
    trace = traces._Trace.of
    monkeypatch.setattr(traces._Trace, "of", lambda *arguments: counted.append(1) or trace(*arguments))
    return counted


@pytest.fixture
def run(tmp_path, monkeypatch):
    def as_a_new_command(function, shared, precision=64):
        monkeypatch.setattr(programs, "_programs", {})
        with traces.keeping_traces(tmp_path):
            return local_executor().map(function, shared, POINTS, LAYOUT, precision)

    return as_a_new_command


def test_a_second_command_traces_nothing_and_gets_the_same(run, traced):
    plain = local_executor().map(prior_record, coordinates(), POINTS, LAYOUT)
    first, second = (run(prior_record, coordinates()) for _ in range(2))
    assert len(traced) == 1
    assert type(second) is type(plain) and second.log_scale is None
    np.testing.assert_array_equal(second.theta, first.theta)
    np.testing.assert_allclose(second.log_density, plain.log_density, rtol=1e-14)


def test_another_prior_or_precision_or_source_is_traced_anew(run, traced, monkeypatch):
    usual = run(prior_record, coordinates()).theta[:, 0]
    wider = run(prior_record, coordinates(highest_alpha=0.0)).theta[:, 0]
    np.testing.assert_allclose(wider + 3, 1.5 * (usual + 3))
    assert run(prior_record, coordinates(), 32).theta.dtype == np.float32
    monkeypatch.setattr(traces, "_code_stamp", lambda: b"another release")
    run(prior_record, coordinates())
    assert len(traced) == 4


def test_the_stamp_follows_the_source_and_the_settings_of_jax(tmp_path, monkeypatch):
    source = tmp_path / "model" / "law.py"
    source.parent.mkdir()
    monkeypatch.setattr(traces, "__file__", str(tmp_path / "compute" / "traces.py"))
    stamps = []
    for text in ("x = 1", "x = 1", "x = 2"):
        source.write_text(text)
        stamps.append(traces._code_stamp.__wrapped__())
    monkeypatch.setenv("JAX_DEFAULT_PRNG_IMPL", "rbg")
    assert stamps[0] == stamps[1] != stamps[2] != traces._code_stamp.__wrapped__()


class Scaling:
    """A user's own code, where a built-in program calls it."""

    def prior_record(self, u):
        return FACTOR * jnp.sum(u)


def scaled(shared, u):
    return FACTOR * jnp.sum(u)


@pytest.mark.parametrize("function, shared", [(scaled, ()), (prior_record, Scaling())], ids=["function", "class"])
def test_no_trace_of_a_users_code_is_kept(run, tmp_path, monkeypatch, function, shared):
    if function is prior_record:
        shared = Static(shared)
        monkeypatch.setattr(Static, "prior_record", lambda self, u: self.value.prior_record(u), raising=False)
    np.testing.assert_allclose(run(function, shared), 2 * POINTS.sum(axis=1))
    monkeypatch.setitem(globals(), "FACTOR", 3.0)
    np.testing.assert_allclose(run(function, shared), 3 * POINTS.sum(axis=1))
    assert not list(tmp_path.iterdir())


def test_a_damaged_trace_is_made_again(run, traced, tmp_path):
    right = run(prior_record, coordinates()).theta
    (path,) = tmp_path.iterdir()
    whole = path.read_bytes()
    for damaged in (whole[:100], whole[:200] + bytes([whole[200] ^ 1]) + whole[201:]):
        path.write_bytes(damaged)
        np.testing.assert_array_equal(run(prior_record, coordinates()).theta, right)
    run(prior_record, coordinates())
    assert len(traced) == 3


def test_a_folder_that_cannot_be_written_costs_only_time(tmp_path):
    (tmp_path / "file").touch()
    with traces.keeping_traces(tmp_path / "file" / "traced"):
        found = local_executor().map(prior_record, coordinates(-0.5), POINTS, LAYOUT)
    assert np.isfinite(found.log_density).all()


LAW = """
import jax.numpy as jnp
import jaxcamf

class Tilted(jaxcamf.InitialMass):
    parameters = (jaxcamf.Parameter("slope", -4, 0),)

    def log_shape(self, p, log_mass):
        return (p["slope"] + {tilt}) * (log_mass - 7)
"""


@pytest.mark.statistical
@pytest.mark.long
def test_the_command_sees_an_edit_to_a_users_file(galaxy, tmp_path):
    jaxcamf.write_sample(galaxy, tmp_path / "galaxy.csv")
    slopes = []
    for tilt in (0.0, 0.5):
        (tmp_path / "law.py").write_text(LAW.format(tilt=tilt))
        model = ["--initial-mass", "law.py:Tilted", "--mass-loss", "none"]
        command = [sys.executable, "-m", "jaxcamf", "fit", "galaxy.csv", *model, "--ess", "200", "--no-report"]
        subprocess.run([*command, "--out", "run", "--overwrite"], cwd=tmp_path, env=os.environ, check=True)
        slopes.append(np.loadtxt(tmp_path / "run/summary.csv", delimiter=",", dtype=str, quotechar='"', max_rows=2))
    first, second = (float(dict(zip(*rows, strict=True))["median"]) for rows in slopes)
    assert first - second == pytest.approx(0.5, abs=0.05)
