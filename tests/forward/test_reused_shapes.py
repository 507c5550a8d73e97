import jax
import numpy as np
import pytest

import jaxcamf
from benchmarks.surveys import clusters, read
from jaxcamf.forward.reused_shapes import forget_shapes
from tests import cases

pytestmark = pytest.mark.usefixtures("x64")
VALUES = cases.TRUTH | {"burst_scatter": 0.3, "history_scatter": 0.4, "log_count_ratio": 0.1, "log_outlier_share": -2}
VALUES |= {"burst_length": 0.2}


@pytest.mark.parametrize("settings", [{}, {"bursts": True, "outliers": True}, {"given_ages": True}], ids=str)
def test_a_second_cut_is_padded_to_the_first_and_keeps_its_likelihood(settings):
    traced = []

    @jax.jit(compiler_options={"xla_backend_optimization_level": 0})
    def evaluate(target, theta):
        traced.append(theta)
        return target.evaluate(target.prior.values(theta))

    def evaluation(**cuts):
        posterior = cases.plain(read(clusters(400), **cuts), model=cases.MODEL, settings=settings)
        return evaluate(posterior.engine.target, np.array([VALUES[name] for name in posterior.names], float))

    second_cut = {"completeness": jaxcamf.Completeness(3.7), "age_range": (7.0, 9.0)}
    forget_shapes()
    evaluation()
    padded = evaluation(**second_cut)
    assert len(traced) == 1
    forget_shapes()
    alone = evaluation(**second_cut)
    assert len(traced) == 2
    np.testing.assert_allclose(jax.tree.leaves(padded), jax.tree.leaves(alone), rtol=1e-9)
