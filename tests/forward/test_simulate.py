import numpy as np
import pytest
from scipy import stats

import jaxcamf
from jaxcamf.analysis import Point
from tests import cases, reference


def test_a_power_law_has_its_closed_form_counts_and_distributions():
    model = jaxcamf.Model(initial_mass="power-law", mass_loss="none", stellar_evolution=(1,))
    sample = jaxcamf.simulate({"alpha": -2, "beta": 1000}, cases.survey(0, 0, area=3), model=model)
    expected = 1000 * 3 * (10**3.5 - 10**0.5) * 2 * (1e-3 - 1e-6)
    assert abs(len(sample) - expected) < 4 * expected**0.5
    assert stats.kstest(10 ** (sample.log_age - 6), stats.uniform(10**0.5, 10**3.5 - 10**0.5).cdf).pvalue > 1e-3
    assert stats.kstest(10**-sample.log_mass, stats.uniform(1e-6, 1e-3 - 1e-6).cdf).pvalue > 1e-3


def test_the_gaia_selection_gives_the_reference_surface_density():
    p = jaxcamf.published_parameters("gaia")
    sample = jaxcamf.simulate(p | {"beta": 100}, "gaia")
    masses = (reference.MASS_EDGES[1:] + reference.MASS_EDGES[:-1]) / 2
    in_age = reference.shares(np.array([6.5, 10]), reference.AGES, 0.25)[:, 0]
    in_mass = reference.shares(np.array([np.log10(40), 4.5]), masses, 0.08)[:, 0]
    expected = 100 * in_age @ reference.cell_counts(p) @ in_mass
    assert abs(sample.surface_density - expected) < 4 * np.sum(sample.area**-2.0) ** 0.5


@pytest.mark.parametrize(
    "completeness",
    [
        jaxcamf.Completeness(3.3, 0.5, 7.5),
        jaxcamf.Completeness(3.5, 0.4, 7.0, 0.15),
        lambda age, mass: (mass - 3) / 3.1 + 0 * age,
    ],
)
def test_the_likelihood_expects_the_count_that_is_simulated(completeness):
    sample = cases.galaxy(n=20_000, completeness=completeness)
    assert Point(sample, cases.TRUTH, cases.MODEL).beta == pytest.approx(sample.provenance.truth["beta"], rel=0.03)


@pytest.mark.parametrize("like", ["gaia", "mwsc"])
def test_a_written_catalogue_reads_back(like, tmp_path):
    sample = jaxcamf.simulate("kld", like, n=300, error_scatter=0.2, seed=3)
    jaxcamf.write_sample(sample, tmp_path / "s.csv")
    again = jaxcamf.read_sample(tmp_path / "s.csv")
    assert (again.digest, again.provenance.truth) == (sample.digest, sample.provenance.truth)
    assert (again.survey.errors, again.survey.selection.kind) == (sample.survey.errors, sample.survey.selection.kind)
    assert len(set(sample.log_age_error)) > 5
    assert jaxcamf.simulate("kld", like, n=300, error_scatter=0.2, seed=3).digest == sample.digest
