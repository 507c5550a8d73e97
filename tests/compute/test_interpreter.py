"""NumPy must give what the compiled code gives, or refuse."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import jaxcamf
from jaxcamf import analysis
from jaxcamf.compute import interpreter
from jaxcamf.compute.executor import Executor, Layout, local_executor
from jaxcamf.compute.interpreter import Interpreted, Unsupported
from jaxcamf.model import special
from jaxcamf.posterior.density import Transformed
from jaxcamf.sampling.frame import Frame, unconstrained
from jaxcamf.sampling.optimum import Mode
from jaxcamf.sampling.run import prior_record
from jaxcamf.sampling.straightened import StraightenedRun, across_ridges, anchor_at_peak
from tests import cases

FUNCTIONS = {
    "arithmetic": lambda a, x: (x - 2 * a[0]) / (1 + x**2) - jnp.abs(x) ** 1.5 + jax.lax.rsqrt(1 + jnp.square(x)),
    "functions": lambda a, x: jnp.tanh(x) + jax.nn.sigmoid(x) + jax.lax.erfc(x) + jnp.expm1(jnp.sin(x)),
    "not finite": lambda a, x: (jnp.log(x), jnp.maximum(jnp.sqrt(x), 0), jnp.where(x > 0, jnp.log(x), -jnp.inf)),
    "bits": lambda a, x: special.log(special.barrier(x)),
    "a barrier on several": lambda a, x: special.barrier((a * x, x + 1)),
    "reductions": lambda a, x: ((a * x).sum(1), (a * x).max(0), jnp.all(x > 0), jnp.any(a > x, 1), (x > 0).sum()),
    "products": lambda a, x: (a @ x, x @ a.T @ a, jnp.einsum("ij,ik->ikj", a * x, a), jnp.einsum("ji,ki", a, a * x)),
    "shapes": lambda a, x: (a * x).T.reshape(2, 6)[::-1, 1::2] + jnp.arange(3),
    "joins": lambda a, x: (
        jnp.concatenate([a, x[None]]),
        jnp.stack([x, a[1]], 1),
        jnp.pad(x, (1, 2)),
        *jnp.split(x, 2),
    ),
    "the same for all rows": lambda a, x: (a.sum(), 1.0),
    "gradient of powers": lambda a, x: jax.grad(lambda y: jnp.sum(a * y**3 + jnp.tanh(y) ** 2))(x),
    "gradient": lambda a, x: jax.grad(lambda y: special.softplus_and_sigmoid(a @ y[::-1])[0][1:].sum())(x),
}


@pytest.mark.parametrize("rows", [1, 3, 40])
@pytest.mark.parametrize("name", FUNCTIONS)
def test_each_operation(name, rows, x64):
    rng, function = np.random.default_rng(rows), FUNCTIONS[name]
    shared, points = rng.normal(size=(3, 4)), rng.normal(size=(rows, 4))
    found = Interpreted(jax.make_jaxpr(function)(shared, points[0]))([shared], [points])
    expected = jax.tree.leaves(jax.jit(jax.vmap(function, (None, 0)))(shared, points))
    for ours, theirs in zip(found, expected, strict=True):
        np.testing.assert_allclose(ours, theirs, rtol=1e-11, strict=True)


def _sorted(shared, row):
    return jnp.sort(row) + shared


def test_any_other_operation_is_compiled():
    points = np.random.default_rng(0).normal(size=(5, 4))
    with pytest.raises(Unsupported, match="sort"):
        Interpreted(jax.make_jaxpr(_sorted)(1.0, points[0]))
    found = local_executor().map(_sorted, np.ones(4), points, Layout(effort="light"))
    np.testing.assert_array_equal(found, np.sort(points) + 1)


def _raises(x):
    raise TypeError


@pytest.mark.parametrize("surprise", ["a rule that raises", "a wrong shape", "a new parameter", "another form"])
def test_a_surprise_leads_to_compiling(surprise, monkeypatch):
    match surprise:
        case "a rule that raises":
            monkeypatch.setitem(interpreter._ELEMENTWISE, "exp", _raises)
        case "a wrong shape":
            monkeypatch.setitem(interpreter._ELEMENTWISE, "exp", lambda x: x[:1])
        case "a new parameter":
            monkeypatch.setitem(interpreter._REDUCTIONS, "sum", np.maximum)
            monkeypatch.setattr(interpreter, "_KNOWN_PARAMETERS", set())
        case "another form":
            monkeypatch.setitem(interpreter._CALLS, "exp", "jaxpr")

    def function(shared, row):
        return jnp.exp(row).sum() + shared

    points = np.random.default_rng(0).normal(size=(5, 4))
    for _ in range(2):
        found = local_executor().map(function, np.ones(()), points, Layout(effort="least"))
        np.testing.assert_allclose(found, np.exp(points).sum(axis=1) + 1)


@pytest.fixture
def compared(monkeypatch):
    """Every program that NumPy runs is also compiled, and must give the same. Holds the names of their functions."""
    plain_map = Executor.map
    programs = {}

    def checked_map(self, function, shared, rows, layout=Layout(), precision=None):  # noqa: B008
        found = plain_map(self, function, shared, rows, layout, precision)
        bits = precision or self.precision
        program = self._numpy_program(function, shared, rows, bits)[0] if layout.prefers_numpy else None
        if program and program.usable and program not in programs:
            programs[program] = function.__name__
            some = jax.tree.map(lambda x: x[:64], rows)
            expected = self.map_batches(function, shared, [some], Layout(effort="least"), bits)
            with self.context(bits):
                traced = jax.make_jaxpr(function)(shared, jax.tree.map(lambda x: x[0], rows))
            # A program in float64 may take some of its steps in float32.
            tolerance = 1e-3 if "f32" in str(traced) else 1e-9
            for ours, theirs in zip(jax.tree.leaves(found), jax.tree.leaves(expected), strict=True):
                scale = np.abs(theirs[np.isfinite(theirs)]).max(initial=0) if theirs.dtype.kind == "f" else 0
                np.testing.assert_allclose(
                    ours[:64], theirs, tolerance, 1e-3 * tolerance * scale, err_msg=function.__name__, strict=True
                )
        return found

    monkeypatch.setattr(Executor, "map", checked_map)
    return programs.values()


@pytest.mark.statistical
@pytest.mark.long
@pytest.mark.filterwarnings("ignore::jaxcamf.JaxcamfWarning")
def test_every_program_of_a_fit_and_its_analyses_agrees_with_xla(compared):
    sample = jaxcamf.simulate("kld", "mwsc", n=150)
    result = cases.fit(jaxcamf.Posterior(sample, "kld", grid_refinement=0.5), ess=50)
    for analyse in (analysis.camf_maps, analysis.mass_budget, analysis.credible_bands, analysis.cluster_table):
        analyse(result)
    jaxcamf.evaluate(sample, "kld", "poisson", grid_refinement=0.5)
    result.posterior.draw_prior(2)
    assert len(set(compared)) >= 6, set(compared)


def test_every_program_of_the_coordinates_agrees_with_xla(compared):
    posterior = jaxcamf.Posterior(jaxcamf.simulate("kld", n=100), grid_refinement=0.5)
    posterior.draw_prior(2)
    run = cases.run_of(posterior.engine.target)
    points = 0.3 * np.random.default_rng(0).standard_normal((20, run.target.dim))
    vars(run)["modes"] = [Mode(points[0], 0.0, 0.04 * np.eye(run.target.dim), 1)]
    anchor = anchor_at_peak(run)
    offsets = across_ridges(run, points)
    back = unconstrained(run, Frame(anchor, np.zeros(run.target.dim), np.eye(run.target.dim)), offsets)
    np.testing.assert_allclose(back, points, atol=1e-6)
    coordinates = StraightenedRun(run, anchor).target.coordinates
    run.executor.map(prior_record, coordinates, offsets, Layout(effort="light"))
    assert "prior_record" in compared and len(compared) >= 3, list(compared)


@pytest.mark.parametrize("likelihood", ["poisson", "kld"])
def test_the_two_halves_of_a_record_make_the_whole(likelihood, x64):
    target = jaxcamf.Posterior(jaxcamf.simulate("kld", n=100), likelihood, grid_refinement=0.5).engine.target
    points = 0.3 * np.random.default_rng(0).standard_normal((20, target.dim))
    bijector = target.bijector()
    target = Transformed(target, bijector.pack(bijector.anchor(points[0], 0.04 * np.eye(target.dim))))
    found, expected = cases.run_of(target).records(points), cases.mapped(target.record, points)
    assert np.isfinite(found.log_density).sum() > 10
    np.testing.assert_allclose(found.theta, expected.theta, rtol=1e-4, atol=1e-4)
    np.testing.assert_allclose(found.log_density, expected.log_density, rtol=1e-4, atol=0.02)
