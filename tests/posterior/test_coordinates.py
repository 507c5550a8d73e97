import jax
import numpy as np
import pytest

import jaxcamf
from jaxcamf.posterior.coordinates.bijector import Probed
from jaxcamf.posterior.coordinates.shear import Shear
from jaxcamf.posterior.coordinates.soft_clip import inverse_soft_clip, soft_clip
from jaxcamf.posterior.density import Transformed
from tests import cases


def published(**options):
    return cases.plain(cases.galaxy(n=100), grid_refinement=0.5, **options)


POSTERIORS = {
    "paper, free history": lambda: published(model=jaxcamf.Model(formation=jaxcamf.Piecewise((7, 8, 9)))),
    "partly fixed": lambda: published(priors={"x1": 0.1, "a2": 0.3, "log_n_b": -0.5}),
    "linear": lambda: published(model=cases.MODEL),
    "survival": lambda: published(model=jaxcamf.Model(initial_mass="schechter", mass_loss="mass-independent")),
    "ages given": lambda: published(settings={"given_ages": True}),
    "pooled": lambda: cases.plain(
        cases.galaxies((5, 20, 60)), model=cases.MODEL, groups=jaxcamf.Groups(pooled="log_m_c"), grid_refinement=0.5
    ),
}


@pytest.mark.parametrize("name", [pytest.param(x, marks=[pytest.mark.long] * (x != "linear")) for x in POSTERIORS])
def test_inverse_and_determinant(name, x64):
    target = POSTERIORS[name]().engine.target
    bijector = target.bijector()
    rng = np.random.default_rng(0)
    peak, *points = 0.3 * rng.standard_normal((5, target.dim))
    spread = 0.2 * np.eye(target.dim) + 0.02 * rng.standard_normal((target.dim, target.dim))

    gradients = rng.standard_normal((bijector.probe_count, target.dim))

    def there_and_back(u):
        anchor = bijector.anchor(peak, spread @ spread.T, Probed(np.diag(np.linalg.inv(spread @ spread.T)), gradients))
        v = bijector.inverse(u, anchor)
        record = Transformed(target, bijector.pack(anchor)).prior_record(v)
        return v, bijector.forward_and_log_det(v, anchor), record.log_density - target.prior_record(u).log_density

    step = 1e-5
    shifts = step * np.vstack([np.zeros(target.dim), np.eye(target.dim), -np.eye(target.dim)])
    u = np.array(points)[:, None] + shifts
    found = cases.mapped(there_and_back, u.reshape(-1, target.dim))
    v, (back, log_det), gained = jax.tree.map(lambda x: np.reshape(x, u.shape[:2] + x.shape[1:]), found)
    up, down = np.split(v[:, 1:], 2, axis=1)
    expected = -np.linalg.slogdet((up - down) / (2 * step))[1]
    np.testing.assert_allclose(back, u, atol=1e-6)
    np.testing.assert_allclose(log_det[:, 0], expected, atol=1e-4, rtol=0)
    np.testing.assert_allclose(gained[:, 0], expected, atol=1e-4, rtol=0)


def test_the_soft_clip_has_its_inverse_and_slope(x64):
    x = np.linspace(0.5, 3.5, 31)
    y, log_slope = soft_clip(x, 1.0, 3.0, 0.1)
    np.testing.assert_allclose(inverse_soft_clip(y, 1.0, 3.0, 0.1), x, atol=1e-9)
    np.testing.assert_allclose(np.exp(log_slope), (soft_clip(x + 1e-7, 1.0, 3.0, 0.1)[0] - y) / 1e-7, rtol=1e-4)


def test_an_anchor_stored_as_rows_is_read():
    bijector = POSTERIORS["linear"]().engine.target.bijector()
    rows = np.arange(24.0).reshape(6, 4)
    anchor = bijector.unpack(rows)
    np.testing.assert_array_equal(np.vstack([anchor.peak, anchor.widths, anchor.slopes]), rows)
    with pytest.raises(jaxcamf.InputError, match="other coordinates"):
        bijector.unpack(rows[1:])


def test_a_component_of_ones_own_supplies_its_ridge():
    from jaxcamf.model.ridges import SlopeRidge

    class Parabola(jaxcamf.InitialMass):
        parameters = (jaxcamf.Parameter("curve", -1, 0), jaxcamf.Parameter("tilt", -3, -1))
        ridge = SlopeRidge(("curve", "tilt"), spreads=(0.3, 0.5))

        def log_shape(self, p, log_mass):
            return p["tilt"] * (log_mass - 8) + p["curve"] * (log_mass - 8) ** 2

    model = jaxcamf.Model(initial_mass=Parabola(), mass_loss="mass-dependent")
    assert isinstance(published(model=model).engine.target.bijector(), Shear)
    assert not isinstance(published(model=model, priors={"curve": 0}).engine.target.bijector(), Shear)


@pytest.mark.long
def test_the_optimiser_s_rough_density_is_close_to_the_exact_one(x64):
    target = POSTERIORS["pooled"]().engine.target
    rough, points = target.in_mixed_precision(), np.random.default_rng(0).standard_normal((8, target.dim))
    assert rough.likelihood.rough
    ours, exact = cases.mapped(lambda u: [cases.value_and_gradient(x, u) for x in (rough, target)], points)
    np.testing.assert_allclose(ours[0], exact[0], rtol=1e-6)
    np.testing.assert_allclose(ours[1], exact[1], rtol=1e-4, atol=1e-3)


@pytest.mark.parametrize("likelihood", ["poisson", "kld"])
def test_the_two_halves_of_a_record_make_the_whole(likelihood, x64):
    target = cases.plain(jaxcamf.simulate("kld", n=100), likelihood, grid_refinement=0.5).engine.target
    points = 0.3 * np.random.default_rng(0).standard_normal((20, target.dim))
    bijector = target.bijector()
    anchors = cases.mapped(lambda peak: bijector.pack(bijector.anchor(peak, 0.04 * np.eye(target.dim))), points[:1])
    target = Transformed(target, np.asarray(anchors)[0])
    found, expected = cases.run_of(target).records(points), cases.mapped(target.record, points)
    assert np.isfinite(found.log_density).sum() > 10
    np.testing.assert_allclose(found.theta, expected.theta, rtol=1e-4, atol=1e-4)
    np.testing.assert_allclose(found.log_density, expected.log_density, rtol=1e-4, atol=0.02)
