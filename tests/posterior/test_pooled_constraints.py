"""Pooled parameters whose intervals a constraint sets."""

import jax
import numpy as np
import pytest

import jaxcamf
from jaxcamf.posterior import specification
from jaxcamf.posterior.coordinates.centring import CentringAnchor
from jaxcamf.posterior.coordinates.group_likelihood import NODES, GroupLikelihood
from tests import cases

TRUTH = jaxcamf.published_parameters("gaia")


def pooling(pooled, n=60, **priors):
    members = {str(seed): jaxcamf.simulate("gaia", "gaia", n=n, seed=seed) for seed in range(3)}
    fixed = {name: value for name, value in TRUTH.items() if name not in ("log_c", "a1", "x2")}
    return cases.plain(members, priors=fixed | priors, groups=jaxcamf.Groups(pooled=pooled))


@pytest.mark.parametrize("pooled", [["log_c"], ["a1", "log_c"]])
@pytest.mark.long
def test_the_centred_map_inverts_and_puts_each_value_at_its_likelihood(pooled, x64):
    posterior = pooling(pooled)
    bijector = posterior.engine.target.bijector()
    # Each group measures its value to 0.01.
    peaks = [np.full(3, TRUTH[name]) for name in pooled]
    offsets = 2 * np.sinh(0.2 * np.arange(-(NODES // 2), NODES // 2 + 1))[:, None]
    anchor = CentringAnchor(
        tuple(GroupLikelihood.from_slopes(x, np.full(3, 0.01), -offsets / 0.01 + 0 * x) for x in peaks)
    )
    theta = [TRUTH.get(name.split("[")[0].removesuffix("_mean"), 0.2) for name in posterior.names]
    is_own = np.array(["[" in name for name in posterior.names])
    v = np.where(is_own, np.resize([0.5, -1.0, 1.5], len(theta)), posterior.unconstrain(theta))

    def mapped(v):
        u, log_det = bijector.forward_and_log_det(v, anchor)
        jacobian = jax.jacfwd(bijector.forward)(v, anchor)
        return posterior.engine.prior.constrain(u)[0], bijector.inverse(u, anchor), log_det, jacobian

    found, back, log_det, jacobian = (np.asarray(x[0]) for x in cases.mapped(mapped, v[None]))
    np.testing.assert_allclose(found[is_own], (theta + 0.01 * v)[is_own], atol=0.005)
    np.testing.assert_allclose(back, v, atol=1e-5)
    assert log_det == pytest.approx(np.linalg.slogdet(jacobian)[1], abs=1e-5)


@pytest.mark.parametrize(("priors", "is_held"), [({}, True), ({"log_c_mean": jaxcamf.Uniform(-11, 11)}, False)])
def test_the_mean_obeys_the_constraint_unless_it_has_a_prior_of_its_own(priors, is_held):
    """Results up to format 3 store one for it, and so are rebuilt as they were."""
    posterior = pooling(["log_c"], **priors)
    (again,) = specification.rebuilt(posterior.sample, specification.describe(posterior), [])
    assert again.engine.prior == posterior.engine.prior
    prior = posterior.engine.prior
    p = dict(prior.fixed) | prior.by_name(posterior.draw_prior(64))
    assert prior.single.constraints[-1].holds(p | {"log_c": p["log_c_mean"]}).all() == is_held


@pytest.mark.statistical
@pytest.mark.slow
def test_nuts_fits_a_pooled_log_c_beside_a_free_a1():
    result = cases.fit(pooling(["log_c"], n=300), "nuts", ess=100)
    found = result.summary().loc["log_c_mean"]
    assert result.converged and found["p2.5"] < TRUTH["log_c"] < found["p97.5"]
