"""The sparse rows against the dense matrix that they stand for."""

import jax
import numpy as np
import pytest

from jaxcamf.forward import rows
from jaxcamf.forward.rows import Rows, bands_of

pytestmark = pytest.mark.usefixtures("x64")
AGES, MASSES = 16, 24


def blobs(count, rng):
    centres = rng.uniform(0, [AGES, MASSES], (count, 2))
    widths = rng.uniform(0.5, 3, (count, 2))
    in_age, in_mass = ((np.arange(size) - centres[:, [i]]) / widths[:, [i]] for i, size in enumerate((AGES, MASSES)))
    return np.exp(-(in_age[:, :, None] ** 2 + in_mass[:, None] ** 2) / 2).astype(np.float32)


@pytest.mark.parametrize("at_once", [8, 4096], ids=["in turn", "at once"])
def test_each_row_integrates_its_own_group_and_has_that_gradient(at_once, monkeypatch):
    monkeypatch.setattr(rows, "_MOST_AT_ONCE", at_once)
    monkeypatch.setattr(rows, "_IN_TURN", 4)
    rng = np.random.default_rng(0)
    dense = [blobs(70, rng), blobs(5, rng)]
    dense[0][3] = 0
    numbers = np.split(rng.permutation(75), [70])
    matrix = Rows.of([bands_of(dense[i], numbers[i], i, 16, 1e-12) for i in range(2)], 80)
    coefficients = rng.lognormal(0, 1, (2, AGES, MASSES))

    found = jax.jit(Rows.__call__)(matrix, coefficients)
    slopes = jax.jit(jax.grad(lambda c: matrix(c)[:75].sum()))(coefficients)
    for i in range(2):
        np.testing.assert_allclose(found[numbers[i]], np.tensordot(dense[i], coefficients[i], 2), rtol=1e-9)
        np.testing.assert_allclose(slopes[i], dense[i].sum(axis=0, dtype=float), atol=1e-9)


def test_negligible_weights_take_no_room():
    dense = blobs(2000, np.random.default_rng(0))
    assert Rows.of([bands_of(dense, np.arange(2000), 0, 16, 1e-3)], 2000).weights.size < 0.8 * dense.size
