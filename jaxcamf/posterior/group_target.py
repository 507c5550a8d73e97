"""The log density of a fit to several groups."""

from functools import partial
from typing import Any

import jax

from jaxcamf.parameters.grouping import group_axes
from jaxcamf.parameters.parameter import Params
from jaxcamf.posterior.coordinates.bijector import Bijector, Identity
from jaxcamf.posterior.coordinates.centring import Centring
from jaxcamf.posterior.group_prior import GroupPrior
from jaxcamf.posterior.likelihood_table import TableAxes
from jaxcamf.posterior.target import CamfTarget

_MOST_NODES = 750_000
"""In a batch. It shares one read of the weights, which pays while its densities stay in the processor's cache."""
_MOST_PARAMETERS = 20
"""With more, a table of the likelihood is faster than the `mixture` sampler on them all."""


def are_many(prior: GroupPrior) -> bool:
    """Whether the groups' parameters are sampled through that table, if it is affordable."""
    return len(prior.names) > _MOST_PARAMETERS or bool(prior.pooled)


class GroupTarget(CamfTarget):
    def density(self, p: Params) -> Any:
        each = partial(self.nodes.density, self.model)
        return jax.vmap(each, (group_axes(p),), axis_size=len(self.prior.groups))(dict(p))

    @property
    def batch(self) -> int:
        nodes = len(self.prior.groups) * self.nodes.log_age.size * self.nodes.log_mass.size
        return next((batch for batch in (8, 4, 2) if batch * nodes <= _MOST_NODES), 1)

    @property
    def has_funnel(self) -> bool:
        return bool(self.prior.pooled)

    @property
    def has_few_parameters(self) -> bool:
        return not are_many(self.prior)

    @property
    def table_axes(self) -> TableAxes | None:
        """The table integrates only flat and Gaussian priors that all groups share."""
        return None if self.prior.weighted else TableAxes.of(self.prior)

    def bijector(self) -> Bijector:
        return Centring(self.prior) if self.has_funnel else Identity(self.dim)
