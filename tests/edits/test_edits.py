"""An edit to a user's law is seen by the next call, and an unedited law keeps its compiled code."""

import sys
import types

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import jaxcamf
from jaxcamf import analysis
from jaxcamf.compute.executor import Static, local_executor
from jaxcamf.edits import stamps
from jaxcamf.edits.stamps import is_edited, stamped
from jaxcamf.parameters.parameter import IntervalConstraint
from tests import cases

HEAD = """
import functools, jax, jax.numpy as jnp, numpy as np, scipy.interpolate, jaxcamf
K = 1.0
"""
LAW = """
class Law(jaxcamf.Formation):
    factor = 1.0
    def rate(self, p, age):
        return age * {}
"""
EDITS = {
    "global": ("", "K", "K = 1 + 1e-13"),
    "closure": ("def make(k):\n    return lambda: k\nf = make(1.0)", "f()", "f.__closure__[0].cell_contents = 2.0"),
    "class attribute": ("", "self.factor", "Law.factor = 2.0"),
    "helper": ("def f(x): return x ** -1", "f(age)", "def f(x): return x ** -2"),
    "helper's global": ("def f(x): return x * K", "f(age)", "K = 2.0"),
    "helper's default": ("def f(k=1.0): return k", "f()", "f.__defaults__ = (2.0,)"),
    "module attribute": ("import my_settings", "my_settings.k", "my_settings.k = 2.0"),
    "imported inside": ("def f():\n    from my_settings import k\n    return k", "f()", "settings.k = 2.0"),
    "dict": ("D = {'k': [1.0]}", "D['k'][0]", "D['k'][0] = 2.0"),
    "object": ("class C: pass\nc = C()\nc.k = 1.0", "c.k", "c.k = 2.0"),
    "array in place": ("X = np.arange(5000.0)", "jnp.interp(age, X, X)", "X[2500] += 0.5"),
    "table in a jitted helper": (
        "X = np.arange(500.0)\nf = jax.jit(lambda x: jnp.interp(x, X, K * X))",
        "f(age)",
        "K = 2.0",
    ),
    "callback": (
        "",
        "K * jax.pure_callback(np.sqrt, jax.ShapeDtypeStruct(age.shape, age.dtype), jax.lax.stop_gradient(age))",
        "K = 2.0",
    ),
    "JAX array": ("X = jnp.arange(50.0)", "jnp.interp(age, X, X)", "X = X.at[25].add(0.5)"),
    "spline": ("s = scipy.interpolate.CubicSpline([0, 1, 2], [0, 1, 4])", "float(s(1.5))", "s.c[...] *= 2"),
    "partial": ("f = functools.partial(lambda x, y: x * K, y=0)", "f(age)", "K = 2.0"),
    "method": ("", "1", "Law.rate = lambda self, p, age: 2 * age"),
    "jitted helper": ("f = jax.jit(lambda x: x * K)", "f(age)", "K = 2.0"),
    "body of a loop": ("def f(i, x): return x * K", "jax.lax.fori_loop(0, 2, f, age)", "K = 2.0"),
    "derivative": ("f = jax.custom_jvp(lambda x: x)\nf.defjvp(lambda x, t: (x[0], K * t[0]))", "f(age)", "K = 2.0"),
    "too much to visit": ("L = list(range(30_000))", "L[7]", "L[7] = 2"),
}


def notebook(source, **given):
    cells = {"__name__": "__main__", **given}
    exec(HEAD + source, cells)
    return cells


@pytest.fixture
def compilations():
    seen = []

    def listener(event, duration, **_):
        if event.endswith("backend_compile_duration"):
            seen.append(event)

    jax.monitoring.register_event_duration_secs_listener(listener)
    yield seen
    jax.monitoring.unregister_event_duration_listener(listener)


@pytest.mark.parametrize("kind", EDITS)
def test_each_kind_of_edit_changes_the_stamp(kind, monkeypatch):
    before, expression, edit = EDITS[kind]
    settings = types.ModuleType("my_settings")
    settings.k = 1.0
    monkeypatch.setitem(sys.modules, "my_settings", settings)
    # Clearing would slow every later test. What it is for has a test of its own.
    monkeypatch.setattr(jax, "clear_caches", lambda: None)
    cells = notebook(before + LAW.format(expression), settings=settings)
    model = stamped(jaxcamf.Model(formation=cells["Law"]()))
    assert (model.stamp.values is None) == (kind == "too much to visit")
    assert not is_edited(model) and stamped(model) == model
    exec(edit, cells)
    assert is_edited(model) and stamped(model) != model


def test_a_file_that_a_law_reads_is_seen_by_the_thorough_check(tmp_path):
    path = tmp_path / "k.txt"
    path.write_text("1")
    model = stamped(jaxcamf.Model(formation=notebook(LAW.format("np.loadtxt(path)"), path=str(path))["Law"]()))
    path.write_text("2")
    assert is_edited(model, thorough=True)


def test_a_law_that_counts_its_calls_is_not_edited():
    cells = notebook("calls = []" + LAW.format("(calls.append(1) or 1)"))
    model = stamped(jaxcamf.Model(formation=cells["Law"]()))
    model.formation.rate({}, 1.0)
    assert not is_edited(model)


def test_built_in_models_are_not_looked_at(monkeypatch):
    monkeypatch.setattr(stamps, "reachable_values", None)
    model = jaxcamf.Model()
    assert stamped(model) is model and not is_edited(model, thorough=True)


SHIFTED = """
K = 0.0
shift = {}(lambda log_mass: K * log_mass)
class Shifted(jaxcamf.InitialMass):
    parameters = (jaxcamf.Parameter("alpha", -4, 0),)
    def log_shape(self, p, log_mass):
        return p["alpha"] * log_mass + shift(log_mass)
"""
PLAIN = jaxcamf.Model(initial_mass="power-law", mass_loss="none")


@pytest.fixture(scope="module")
def sample():
    return cases.galaxy({"alpha": -2.0}, PLAIN, n=300)


def shifted(wrapper=""):
    """A power law of index `alpha` + K, so that an edit of K is the same as a change of `alpha`."""
    cells = notebook(SHIFTED.format(wrapper))
    return cells, jaxcamf.Model(initial_mass=cells["Shifted"](), mass_loss="none")


@pytest.mark.parametrize("wrapper", ["", "jax.jit"])
def test_log_prob_follows_an_edit_and_otherwise_compiles_nothing(wrapper, sample, compilations, x64):
    cells, model = shifted(wrapper)
    posterior = cases.plain(sample, model=model)
    for_emcee = posterior.emcee_log_prob()
    expected = float(posterior.log_prob([-1.5]))
    assert for_emcee([-1.5]) == pytest.approx(expected)
    compilations.clear()
    again = cases.plain(sample, model=jaxcamf.Model(initial_mass=cells["Shifted"](), mass_loss="none"))
    assert float(again.log_prob([-1.5])) == expected and not compilations
    cells["K"] = 0.5
    assert for_emcee([-2.0]) == pytest.approx(expected)
    assert posterior.log_prob([-2.0]) == pytest.approx(expected)
    assert posterior.model is model


def test_a_table_that_is_changed_in_place_and_then_made_again(x64):
    cells = notebook("X = np.arange(500.0)\nY = X.copy()" + LAW.format("jnp.interp(age, X, Y)"))
    model = jaxcamf.Model(formation=cells["Law"]())

    def rate():
        return local_executor().map(_rate, Static(stamped(model)), np.array([3.0]))[0]

    assert rate() == 9
    spoilt = cells["Y"]
    spoilt *= 2
    assert rate() == 18
    cells["Y"] = np.arange(500.0)
    assert rate() == 9


def _rate(model, age):
    return model.value.formation.rate({}, age)


def test_simulate_evaluate_and_analyses_follow_an_edit(sample):
    cells, model = shifted()

    def outputs(point):
        masses = jaxcamf.simulate(point.params, sample, model=model, n=50).log_mass
        scored = jaxcamf.evaluate(sample, point.params, "poisson", model=model)["log_likelihood"]
        return np.hstack([masses, scored, point.beta, analysis.mass_budget(point, ages=(30,)).to_numpy().ravel()])

    expected = outputs(analysis.Point(sample, {"alpha": -1.5}, model))
    point = analysis.Point(sample, {"alpha": -2.0}, model)
    stale_beta = point.beta
    cells["K"] = 0.5
    np.testing.assert_allclose(outputs(point), expected, rtol=1e-8)
    assert point.beta != stale_beta


def test_an_edited_constraint_changes_the_prior(sample):
    least = [-3.0]

    class Bounded(jaxcamf.InitialMass):
        parameters = (jaxcamf.Parameter("alpha", -4, 0),)
        constraints = (IntervalConstraint("alpha is not too steep", "alpha", lambda p: (least[0], 0.0)),)

        def log_shape(self, p, log_mass):
            return p["alpha"] * log_mass

    posterior = cases.plain(sample, model=jaxcamf.Model(initial_mass=Bounded(), mass_loss="none"))
    assert -3 < posterior.draw_prior(500).min() < -2.9
    least[0] = -1.0
    assert -1 < posterior.draw_prior(500).min() < -0.9
    Bounded.parameters = (jaxcamf.Parameter("alpha", -4, -0.5),)
    assert posterior.draw_prior(500).max() < -0.5


def test_a_law_that_an_edit_breaks_is_refused(sample):
    kept = [1.0]

    class Law(jaxcamf.MassLoss):
        def bound_mass(self, p, initial_mass, age):
            return kept[0] * initial_mass * jnp.exp(-age / 1e4)

    posterior = cases.plain(sample, model=jaxcamf.Model(initial_mass="power-law", mass_loss=Law()))
    kept[0] = 2.0
    for _ in range(2):
        with pytest.raises(jaxcamf.InputError, match=r"m\(M, t\) > M"):
            posterior.log_prob([-2.0])


@pytest.mark.statistical
def test_a_refit_follows_an_edit_and_otherwise_compiles_nothing(sample, compilations):
    cells, model = shifted()
    posterior = cases.plain(sample, model=model)
    before = cases.fit(posterior).draws["alpha"]
    compilations.clear()
    cases.fit(cases.plain(sample, model=model))
    assert not compilations
    cells["K"] = 0.5
    after = cases.fit(posterior).draws["alpha"]
    assert after.mean() == pytest.approx(before.mean() - 0.5, abs=0.3 * before.std())
