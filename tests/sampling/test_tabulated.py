import jax
import numpy as np
import pytest

import jaxcamf
from jaxcamf.posterior.likelihood_table import TableAxes
from jaxcamf.posterior.record import LikelihoodTerms
from jaxcamf.sampling import loop
from jaxcamf.sampling.checkpoint import Checkpoint
from tests import cases
from tests.sampling.limits import Limits, prior_of

DECLARED = [jaxcamf.Parameter(name, -2, 3) for name in ("shared", "first", "second", "third")]
COVARIATE = {"a": 0.0, "b": 1.0, "c": 3.0}


def names_of(blocks):
    return [block.parameter.name for block in blocks]


def test_the_axes_are_what_a_groups_likelihood_depends_on():
    groups = jaxcamf.Groups(pooled=["first"], separate=["second"], trend={"first": COVARIATE, "third": COVARIATE})
    axes = TableAxes.of(prior_of(DECLARED, groups))
    assert sorted(names_of(axes.shared)) == ["shared", "third_mean", "third_slope"]
    assert names_of(axes.own) == ["first", "second"]


def test_a_table_is_exact_for_cubics_over_the_whole_prior(x64):
    prior = prior_of(DECLARED[:3], jaxcamf.Groups(separate=["first", "second"]))
    axes = TableAxes.of(prior)

    def by_group(thetas):
        p = prior.by_name(thetas)
        shared = p["shared"][:, None]
        return np.array([1, 2, -1]) * p["first"] ** 3 * shared - (p["second"] * p["first"]) ** 2 + shared**3

    rng = np.random.default_rng(0)
    table = axes.filled(rng.uniform(-2, 3, 7), rng.uniform(0.02, 1, 7), by_group)
    thetas = rng.uniform(-2, 3, (50, 7))
    found = jax.vmap(lambda x: table.log_likelihood([x[0]], [x[1:4], x[4:]]))(thetas)
    assert np.ptp(found - by_group(thetas).sum(axis=1)) < 1e-8


def test_nodes_that_cannot_be_computed_leave_the_table_finite():
    axes = Limits.of().table_axes
    table = axes.filled(np.zeros(4), np.full(4, 0.1), lambda x: np.where(x[:, 1:] > 1, np.nan, -(x[:, 1:] ** 2)))
    assert np.isfinite(table.values).all() and table.values.max() == 0


def spoil_tables(monkeypatch, shift):
    """The table then moves the slope by so many deviations."""
    filled = TableAxes.filled

    def spoilt(self, peak, sd, by_group):
        return filled(self, peak, sd, lambda thetas: by_group(thetas) + shift * thetas[:, :1] / 0.3)

    monkeypatch.setattr(TableAxes, "filled", spoilt)


@pytest.mark.statistical
@pytest.mark.parametrize("shift", [0, 0.7])
def test_the_draws_are_exact_even_from_a_wrong_table(shift, monkeypatch):
    spoil_tables(monkeypatch, shift)
    drawn = loop.sample(cases.run_of(Limits.of(), ess=2000), "tabulated")
    assert not drawn.faults
    cases.assert_same_posterior(drawn.records.theta, Limits.exact(100_000)[None], 2 * 2000)


@pytest.mark.statistical
@pytest.mark.long
def test_auto_abandons_a_table_that_is_far_off(monkeypatch):
    spoil_tables(monkeypatch, 3)
    monkeypatch.setattr(loop, "_MOST_FOR_MIXTURE", 3)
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
    def likelihood_terms(self, theta):
        p = self.prior.values(theta)
        modes = jax.numpy.logaddexp(*(-0.5 * ((p["slope"] - middle) / 0.03) ** 2 for middle in (-0.3, 0.3)))
        by_group = modes / 3 - 0.5 * (p["limit"] / 0.3) ** 2
        return LikelihoodTerms(by_group.sum(), jax.numpy.zeros(()), jax.numpy.ones(()), by_group)


@pytest.mark.statistical
def test_a_table_that_loses_a_mode_does_not_converge():
    drawn = loop.sample(cases.run_of(TwoSlopes.of(), ess=100), "tabulated", max_draws=800)
    assert "the table of ln L misses a mode of the posterior" in drawn.faults


@pytest.mark.statistical
def test_auto_keeps_a_sound_table_at_the_cap_on_draws(monkeypatch):
    monkeypatch.setattr(loop, "_MOST_FOR_MIXTURE", 3)
    drawn = loop.sample(cases.run_of(Limits.of()), "auto", max_draws=200)
    assert drawn.faults and drawn.status.sampler == "tabulated"


def test_it_is_refused_by_name_where_no_table_can_be_made():
    with pytest.raises(jaxcamf.InputError, match=r"tabulated.* several groups"):
        loop.sample(cases.run_of(cases.Banana()), "tabulated")
    many = Limits(prior_of(DECLARED, jaxcamf.Groups(separate=["first", "second", "third"])))
    with pytest.raises(jaxcamf.InputError, match=r"tabulated.* depends on 4 parameters"):
        loop.sample(cases.run_of(many), "tabulated")
