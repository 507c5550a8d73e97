"""Groups, and refits in one process, pad the table of V with nodes that no cluster uses."""

import jax.numpy as jnp
import numpy as np
import pytest

import jaxcamf
from jaxcamf.compute.executor import Executor, local_executor
from jaxcamf.forward.reused_shapes import forget_shapes
from jaxcamf.model.special import INCALCULABLE
from jaxcamf.posterior.density import Target
from jaxcamf.sampling import loop
from jaxcamf.sampling.run import Run
from tests import cases

pytestmark = pytest.mark.filterwarnings("ignore::jaxcamf.JaxcamfWarning")


def with_errors_spread(dex):
    rng = np.random.default_rng(0)
    errors = 0.15 * 10 ** rng.uniform(-dex, dex, (2, 200))
    table = {"log_age": rng.uniform(7, 9, 200), "log_mass": 3.5 + rng.exponential(0.4, 200)}
    table |= {"log_age_error": errors[0], "log_mass_error": errors[1]}
    columns = {"age_error": "log_age_error", "mass_error": "log_mass_error"}
    sample = jaxcamf.read_sample(table, **columns, age_range=(7, 9), completeness=jaxcamf.Completeness(3.5))
    return cases.plain(sample, model=cases.MODEL, settings={"bursts": True})


@pytest.mark.long
def test_spare_nodes_leave_bursts_as_they_are_in_float32():
    forget_shapes()
    many = with_errors_spread(0.4).engine.target
    few = with_errors_spread(0.1).engine.target
    assert few.likelihood.normalisation.at_nodes.shape == many.likelihood.normalisation.at_nodes.shape
    assert np.any(few.likelihood.normalisation.at_nodes == 0)
    points = np.random.default_rng(1).normal(0, 0.3, (8, few.dim))
    rough, exact = (Run(few, Executor(local_executor().devices, bits), 0, 100).records(points) for bits in (32, 64))
    assert rough.log_density == pytest.approx(exact.log_density, abs=0.05)


@pytest.mark.statistical
def test_a_fit_on_the_plateau_of_an_incalculable_term_does_not_converge():
    class Plateau(Target):
        dim = 1

        def log_density(self, u):
            return INCALCULABLE - jnp.sum(u**2) / 2

    drawn = loop.sample(Run(Plateau(), local_executor(), 0, 100), "mixture")
    assert drawn.faults == ["ln L could not be computed at these draws; try --precision 64"]
