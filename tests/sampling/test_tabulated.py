import jax.numpy as jnp
import numpy as np
import pytest
from scipy.special import ndtr

import jaxcamf
from jaxcamf.parameters.parameter import LinearConstraint
from jaxcamf.posterior import density
from jaxcamf.posterior.likelihood_table import TableAxes, interpolated
from jaxcamf.posterior.record import LikelihoodTerms
from jaxcamf.sampling import loop
from jaxcamf.sampling.checkpoint import Checkpoint
from tests import cases
from tests.sampling.limits import Limits, prior_of

DECLARED = [jaxcamf.Parameter(name, -2, 3) for name in ("shared", "first", "second", "third")]
COVARIATE = {"a": 0.0, "b": 1.0, "c": 3.0}


def names_of(blocks):
    return [block.parameter.name for block in blocks]


def terms_of(by_group):
    return LikelihoodTerms(by_group.sum(), jnp.zeros(()), jnp.ones(()), by_group)


def test_the_axes_are_what_a_groups_likelihood_depends_on():
    groups = jaxcamf.Groups(pooled=["first"], separate=["second"], trend={"first": COVARIATE, "third": COVARIATE})
    axes = TableAxes.of(prior_of(DECLARED, groups))
    assert sorted(names_of(axes.shared)) == ["shared", "third_mean", "third_slope"]
    assert names_of(axes.own) == ["first", "second"]


def test_the_interpolation_is_exact_for_a_parabola_and_for_a_cubic_inside():
    nodes = np.array([1.0, 1.2, 1.5, 2.0, 2.1, 3.0])
    x = np.linspace(1, 3, 41)
    np.testing.assert_allclose(interpolated(nodes, (nodes - 1.7) ** 2, x), (x - 1.7) ** 2, atol=1e-12)
    inside = x[(x > nodes[1]) & (x < nodes[-2])]
    np.testing.assert_allclose(interpolated(nodes, nodes**3, inside), inside**3)


def test_a_steep_wall_raises_no_false_peak():
    nodes = np.arange(7.0)
    wall = -(10 ** (4 - nodes))
    x = np.linspace(0, 4, 101)
    assert interpolated(nodes, wall, x).max() < 0


def test_nodes_that_cannot_be_computed_leave_the_table_finite():
    axes = Limits.of().table_axes
    table = axes.filled(axes.whole_prior, 15, lambda x: np.where(x[:, 1:] > 1, np.nan, -(x[:, 1:] ** 2)))
    assert np.isfinite(table.values).all() and -0.1 < table.values.max() <= 0


def test_no_node_lies_on_the_end_of_a_range():
    axes = Limits.of().table_axes
    table = axes.filled(axes.whole_prior, 15, lambda x: np.where(np.abs(x[:, :1]) == 1, np.nan, x[:, 1:]))
    assert table.values.min() > -4


def spoil_tables(monkeypatch, error):
    """`error` is a function of the slope, and is added to each group's ln L."""
    filled = TableAxes.filled

    def spoilt(self, focus, own_nodes, by_group):
        return filled(self, focus, own_nodes, lambda thetas: by_group(thetas) + error(thetas[:, :1]))

    monkeypatch.setattr(TableAxes, "filled", spoilt)


@pytest.mark.statistical
@pytest.mark.parametrize("shift", [0, 0.7])
def test_the_draws_are_exact_even_from_a_wrong_table(shift, monkeypatch):
    # It moves the slope by `shift` deviations.
    spoil_tables(monkeypatch, lambda slope: shift * slope / 0.3)
    run = cases.run_of(Limits.of(), ess=2000)
    drawn = loop.sample(run, "tabulated")
    assert not drawn.faults and not run.optimised
    cases.assert_same_posterior(drawn.records.theta, Limits.exact(100_000)[None], 2 * 2000)


class Alike(Limits):
    """Forty groups that measure one value, each to 0.3. Their prior scatter is at most a fifth of a cell."""

    MEASURED = np.random.default_rng(0).normal(0.5, 0.3, 40)

    @classmethod
    def of(cls):
        priors = {"first_scatter": jaxcamf.Uniform(1e-4, 2e-3)}
        return cls(prior_of(DECLARED[1:2], jaxcamf.Groups(pooled="first"), list(map(str, range(40))), priors=priors))

    def likelihood_terms(self, theta):
        return terms_of(-0.5 * ((self.prior.values(theta)["first"] - self.MEASURED) / 0.3) ** 2)


@pytest.mark.statistical
def test_a_scatter_far_below_a_cell_is_resolved():
    drawn = loop.sample(cases.run_of(Alike.of(), ess=1000), "tabulated")
    mean, scatter, own = np.split(drawn.records.theta, [1, 2], axis=-1)
    rng = np.random.default_rng(0)
    count = (1, 100_000, 1)
    exact = rng.normal(Alike.MEASURED.mean(), 0.3 / 40**0.5, count), rng.uniform(1e-4, 2e-3, count)
    assert not drawn.faults
    cases.assert_same_posterior(np.dstack([mean, scatter]), np.dstack(exact), 2 * 1000)
    assert np.std((own - mean) / scatter) == pytest.approx(1, abs=0.02)


class Ordered(Limits):
    """Nothing is shared. Each group measures two values to 0.3, of which the second must be the greater."""

    GAPS = np.array([-0.5, 0.0, 1.0])

    @classmethod
    def of(cls):
        constraint = LinearConstraint("second > first", (("second", 1), ("first", -1)), 0)
        return cls(prior_of(DECLARED[1:3], jaxcamf.Groups(separate=["first", "second"]), constraints=[constraint]))

    def likelihood_terms(self, theta):
        p = self.prior.values(theta)
        return terms_of(-0.5 * (p["first"] ** 2 + (p["second"] - self.GAPS) ** 2) / 0.3**2)


@pytest.mark.statistical
@pytest.mark.long
def test_a_constraint_between_a_groups_own_parameters_costs_no_efficiency():
    drawn = loop.sample(cases.run_of(Ordered.of(), ess=2000), "tabulated")
    count = round(20_000 / ndtr(Ordered.GAPS.min() / (0.3 * 2**0.5)))
    first, second = np.random.default_rng(0).normal(0, 0.3, (2, count, 3))
    second += Ordered.GAPS
    exact = [x[second[:, g] > first[:, g], g][:15_000] for x in (first, second) for g in range(3)]
    assert not drawn.faults and drawn.status.evaluations < 4 * 2000
    cases.assert_same_posterior(drawn.records.theta, np.transpose(exact)[None], 2 * 2000)


@pytest.mark.statistical
@pytest.mark.long
def test_auto_abandons_a_table_that_is_far_off(monkeypatch):
    spoil_tables(monkeypatch, lambda slope: 3 * slope / 0.3)
    monkeypatch.setattr(density, "MOST_FOR_MIXTURE", 3)
    drawn = loop.sample(cases.run_of(Limits.of()), "auto")
    assert drawn.status.sampler == "nuts" and "tabulated was abandoned" in drawn.status.abandoned[0]
    cases.assert_same_posterior(drawn.records.theta, Limits.exact(100_000)[None], 2 * 600)


@pytest.mark.statistical
def test_it_resumes_to_the_same_draws(tmp_path):
    class Interrupted(Checkpoint):
        def save(self, status, arrays):
            super().save(status, arrays)
            if status["blocks"]:
                raise KeyboardInterrupt

    def draws(checkpoint=None):
        return loop.sample(cases.run_of(Limits.of()), "tabulated", checkpoint=checkpoint)

    with pytest.raises(KeyboardInterrupt):
        draws(Interrupted(tmp_path / "c.npz", {}))
    resumed = draws(Checkpoint(tmp_path / "c.npz", {}))
    assert resumed.status.blocks > 1
    np.testing.assert_array_equal(resumed.records.position, draws().records.position)


class TwoSlopes(Limits):
    """The narrower mode lies between the nodes of the first table."""

    def likelihood_terms(self, theta):
        p = self.prior.values(theta)
        modes = jnp.logaddexp(-0.5 * ((p["slope"] + 0.3) / 0.1) ** 2, -0.5 * ((p["slope"] - 0.5) / 0.03) ** 2)
        return terms_of(modes / 3 - 0.5 * (p["limit"] / 0.3) ** 2)


@pytest.mark.statistical
@pytest.mark.long
def test_two_modes_get_their_weights():
    drawn = loop.sample(cases.run_of(TwoSlopes.of(), ess=2000), "tabulated", max_draws=8000)
    assert np.mean(drawn.records.theta[..., 0] > 0.3) == pytest.approx(0.03 / 0.13, abs=4 * 0.42 / 2000**0.5)


@pytest.mark.statistical
@pytest.mark.long
def test_a_table_that_loses_a_mode_does_not_converge(monkeypatch):
    spoil_tables(monkeypatch, lambda slope: -100 * np.maximum(slope, 0))
    drawn = loop.sample(cases.run_of(TwoSlopes.of(), ess=100), "tabulated", max_draws=800)
    assert "the table of ln L misses part of the posterior" in drawn.faults


@pytest.mark.statistical
def test_auto_keeps_a_sound_table_at_the_cap_on_draws(monkeypatch):
    monkeypatch.setattr(density, "MOST_FOR_MIXTURE", 3)
    drawn = loop.sample(cases.run_of(Limits.of()), "auto", max_draws=200)
    assert drawn.faults and drawn.status.sampler == "tabulated"


def test_it_is_refused_by_name_where_no_table_can_be_made():
    with pytest.raises(jaxcamf.InputError, match=r"tabulated.* several groups"):
        loop.sample(cases.run_of(cases.Banana()), "tabulated")
    many = Limits(prior_of(DECLARED, jaxcamf.Groups(separate=["first", "second", "third"])))
    with pytest.raises(jaxcamf.InputError, match=r"tabulated.* depends on 4 parameters"):
        loop.sample(cases.run_of(many), "tabulated")
