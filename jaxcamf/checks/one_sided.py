"""The quantities that a paper would quote, and which of them a set of draws bounds on one side only."""

from collections.abc import Collection, Mapping

import numpy as np

from jaxcamf.checks.bounds import check_followers, check_lifetime, check_limits
from jaxcamf.checks.findings import Findings
from jaxcamf.parameters.grouping import base_name
from jaxcamf.parameters.parameter import Role
from jaxcamf.posterior.derived import Derivation
from jaxcamf.posterior.engine import Engine

LIFETIME = "log_lifetime_1e4"
_QUOTED = (LIFETIME, "rate_above_limit", "mass_rate_above_limit", "efficiency")


def quoted_names(engine: Engine, names: Collection[str]) -> list[str]:
    """Among these `names`: no parameter of the survey, and no knot of a free curve."""
    declared = engine.prior.declared
    physical = {x.name for x in declared if x.role is Role.PHYSICAL}
    quoted = physical | {x.name for x in declared if x.hyper and x.hyper.of in physical} | set(_QUOTED)
    return [name for name in names if base_name(name) in quoted]


def check_lifetimes(findings: Findings, derive: Derivation, draws: Mapping[str, np.ndarray]) -> None:
    """Each group's, or the one that all share. The `draws` go by each group's names."""
    for index, name in enumerate(name for name in draws if base_name(name) == LIFETIME):
        check_lifetime(findings, name, derive.prior_lifetimes[:, index], draws[name].ravel())


def one_sided(derive: Derivation, draws: Mapping[str, np.ndarray]) -> Findings:
    """Which quantities have only a limit, or not even that. The `draws` go by each group's names."""
    engine = derive.engine
    findings = Findings()
    thetas = np.stack([draws[name].ravel() for name in engine.prior.names], axis=1)
    check_limits(findings, engine.prior.free, thetas)
    check_lifetimes(findings, derive, draws)
    check_followers(findings, engine.model, engine.prior.free, draws)
    return findings
