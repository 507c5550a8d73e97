"""Three groups, each with its own limit and all with one slope, whose posterior is known exactly."""

from typing import Any

import equinox as eqx
import jax.numpy as jnp
import numpy as np

import jaxcamf
from jaxcamf.posterior.density import LikelihoodTerms, Record, Target
from jaxcamf.posterior.group_prior import GroupPrior
from jaxcamf.posterior.likelihood_table import TableAxes
from jaxcamf.survey.groups import GroupedSample

_SLOPE_SD = 0.1
_SHAPES = np.array([2.0, 5.0, 30.0])


def prior_of(declared, groups, names="abc", constraints=(), priors=None):
    like = GroupedSample.__new__(GroupedSample)
    vars(like)["members"] = dict.fromkeys(names)
    return GroupPrior.build(declared, constraints, priors or {}, groups, like, ())


class Limits(Target):
    """The slope is Gaussian, and exp(2 × (limit − slope)) is a Gamma variate of mean 1: skewed, with a wall."""

    prior: Any = eqx.field(static=True)

    @classmethod
    def of(cls):
        declared = [jaxcamf.Parameter("slope", -1, 1), jaxcamf.Parameter("limit", -4, 2)]
        return cls(prior_of(declared, jaxcamf.Groups(separate=["limit"])))

    @staticmethod
    def exact(count):
        rng = np.random.default_rng(0)
        slope = rng.normal(0, _SLOPE_SD, (count, 1))
        return np.hstack([slope, slope + np.log(rng.gamma(_SHAPES, size=(count, 3)) / _SHAPES) / 2])

    @property
    def dim(self):
        return len(self.prior.names)

    @property
    def table_axes(self):
        return TableAxes.of(self.prior)

    def prior_record(self, u):
        theta, log_prior = self.prior.constrain(u)
        return Record(log_prior, u, theta, self.prior.log_inside(theta), None, None)

    def likelihood_terms(self, theta):
        p = self.prior.values(theta)
        excess = 2 * (p["limit"] - p["slope"])
        by_group = _SHAPES * (excess - jnp.exp(excess)) - (p["slope"] / _SLOPE_SD) ** 2 / 6
        return LikelihoodTerms(by_group.sum(), jnp.zeros(()), jnp.ones(()), by_group)

    def log_density(self, u):
        return self.record(u).log_density
