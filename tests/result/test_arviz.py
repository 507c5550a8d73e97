"""The export to ArviZ, under 0.x and 1.x alike, and a best fit as the truth of a simulation."""

import warnings
from dataclasses import replace

import matplotlib.pyplot as plt
import numpy as np
import pytest
from scipy import stats

import jaxcamf
from jaxcamf.forward.fitted_values import FOLLOWING
from jaxcamf.posterior.derived import DERIVED
from jaxcamf.result.arviz_groups import cluster_labels
from jaxcamf.result.replicas import replicas
from tests import cases

pytestmark = pytest.mark.filterwarnings("ignore::FutureWarning")
MODEL, TRUTH = cases.MODEL, cases.TRUTH
ROLLOFF = {"rolloff_midpoint": 0.2, "log_rolloff_width": -1.0}


def sampled(test):
    return pytest.mark.long(pytest.mark.statistical(test))


def load(name):
    with warnings.catch_warnings(action="ignore"):
        return jaxcamf.load_result(cases.ROOT / "tests" / "stored" / name)


def with_clusters_moved(sample):
    """The fourth leaves the window, and the eleventh is made far too heavy for its age."""
    log_age, log_mass = sample.log_age.copy(), sample.log_mass.copy()
    window = sample.survey.window
    log_age[3] = window.age[0] - 0.1
    log_age[10], log_mass[10] = window.age[0] + 0.05, window.mass[1] - 0.01
    return replace(sample, log_age=log_age, log_mass=log_mass)


@sampled
@pytest.mark.filterwarnings("ignore::UserWarning")
def test_loo_names_the_right_cluster_and_the_predictive_plot_is_drawn():
    import arviz

    stored = load("format_4")
    result = replace(stored, sample=with_clusters_moved(stored.sample))
    data = result.to_arviz(log_likelihood=True, posterior_predictive=60)
    names = np.delete(result.sample.name, 3).tolist()
    for group in (data.observed_data, data.log_likelihood, data.posterior_predictive):
        assert group["cluster"].to_numpy().tolist() == names
    assert data.posterior_predictive["log_mass"].shape == (2, 30, len(names))

    loo = arviz.loo(data, pointwise=True)
    is_old = arviz.__version__.startswith("0.")
    worst = (loo.loo_i if is_old else loo.elpd_i).idxmin().item()
    assert worst == result.sample.name[10]
    assert data.observed_data["log_mass"].sel(cluster=worst) == result.sample.log_mass[10]

    (arviz.plot_ppc if is_old else arviz.plot_ppc_dist)(data)
    assert [len(ax.lines) > 30 for ax in plt.gcf().axes] == [True, True]
    plt.close("all")


def test_the_clusters_of_groups_are_told_apart():
    result = load("format_2_pooled")
    observed = result.to_arviz().observed_data
    assert set(observed.data_vars) == {"log_age", "log_mass"}
    for group, sample in result.sample.items():
        cluster = observed.sel(cluster=f"{group}: {sample.name[2]}")
        assert (cluster["log_age"], cluster["log_mass_error"]) == (sample.log_age[2], sample.log_mass_error[2])
        assert cluster["group_name"] == group


def test_names_that_repeat_get_labels_of_their_own(galaxy):
    sample = replace(galaxy.subset(np.arange(5)), name=np.array(["a", "b", "a", "a (2)", "a"], dtype=object))
    assert cluster_labels(sample).tolist() == ["a", "b", "a (3)", "a (2)", "a (4)"]


def replicas_at(posterior, values, count):
    theta = [values[name] for name in posterior.names]
    return replicas(posterior.engine, np.tile(theta, (count, 1)), np.random.default_rng(0))


@sampled
@pytest.mark.parametrize(
    ("more", "survey"),
    [(ROLLOFF, {}), ({}, {"completeness": jaxcamf.Completeness(3.03, 0.6, 7.5), "rolloff": 0})],
    ids=["rolloff", "fading"],
)
def test_replicas_are_distributed_as_the_simulators_clusters(more, survey):
    truth = TRUTH | more
    posterior = jaxcamf.Posterior(cases.galaxy(truth, n=2000, **survey), model=MODEL, settings=cases.PLAIN)
    drawn = replicas_at(posterior, truth, 25)
    simulated = cases.galaxy(truth, n=50_000, seed=1, **survey)
    for name, values in drawn.items():
        assert stats.ks_2samp(values.ravel(), getattr(simulated, name)).pvalue > 1e-3
    assert posterior.sample.selection.measured_share(drawn["log_age"], drawn["log_mass"]).all()


@sampled
def test_replicas_have_the_galaxys_own_bursts_and_its_share_of_outliers():
    bursts = {"burst_scatter": 1.0, "history_scatter": 0.5, "burst_length": 0.1}
    truth = TRUTH | bursts | ROLLOFF | {"log_m_c": 4.0}
    sample = cases.galaxy(truth, n=3000)
    posterior = jaxcamf.Posterior(sample, model=MODEL)
    drawn = replicas_at(posterior, truth | {"log_count_ratio": 0.0, "log_outlier_share": -2.0}, 200)

    edges = np.linspace(6.5, 9.5, 31)
    seen = np.histogram(sample.log_age, edges)[0]
    counts = np.array([np.histogram(row, edges)[0] for row in drawn["log_age"]])
    full = seen > 50
    assert np.all(np.abs(counts.mean(axis=0) - seen)[full] < np.sqrt(seen[full]))
    # Under so wide a prior, a bin's rate is known as well as its count: that doubles the variance of a replica.
    multinomial = seen * (1 - seen / len(sample))
    assert np.mean(counts.var(axis=0)[full] / multinomial[full]) == pytest.approx(2, abs=0.25)

    # Only outliers reach the top sixth of the window, far beyond the cutoff.
    smooth = jaxcamf.Posterior(sample, model=MODEL, settings={"bursts": False})
    heavy = replicas_at(smooth, truth | {"log_outlier_share": -1.0}, 20)["log_mass"] > 5.5
    assert heavy.mean() == pytest.approx(0.1 / 6, abs=4 * np.sqrt(0.1 / 6 / heavy.size))


@sampled
def test_groups_keep_their_own_limits_and_given_ages_their_bins():
    groups = cases.galaxies((150, 100, 200))
    posterior = cases.plain(groups, model=MODEL, settings={"given_ages": True})
    drawn = replicas_at(posterior, TRUTH, 30)
    ages = np.concatenate([sample.log_age for sample in groups.values()])
    assert np.all(np.floor(10 * drawn["log_age"]) == np.floor(10 * ages))
    by_group = np.split(drawn["log_mass"], np.cumsum([len(sample) for sample in groups.values()])[:-1], axis=1)
    np.testing.assert_allclose([masses.min() for masses in by_group], [3.0, 3.1, 3.2], atol=0.002)


def test_the_simulator_knows_every_derived_quantity():
    assert {*FOLLOWING, "beta"} == DERIVED.keys()


@pytest.mark.parametrize("name", ["format_4", "format_2_pooled"])
def test_a_best_fit_is_simulated_as_it_is(name):
    result = load(name)
    best, model = result.best_fit, result.posterior.model
    truth = jaxcamf.simulate(best, result.sample, model=model).provenance.truth
    assert truth.items() <= best.items()
    assert {x.partition("[")[0] for x in best.keys() - truth.keys()} <= {
        *FOLLOWING,
        "log_count_ratio",
    }


@sampled
def test_the_best_fit_of_the_defaults_holds_fixed_parameters_and_gives_the_catalogues_size(galaxy):
    result = cases.fit(jaxcamf.Posterior(galaxy, model=MODEL, priors={"gamma": 0.62}), ess=100)
    best = result.best_fit
    assert best["gamma"] == 0.62
    assert jaxcamf.evaluate(galaxy, best, model=MODEL)["beta"] == pytest.approx(best["beta"], rel=0.01)
    assert jaxcamf.simulate(best, galaxy, model=MODEL).provenance.truth["beta"] == best["beta"]
    # A hundred times the size asks for a hundred times the rate.
    smooth = len(galaxy) * 10 ** best["log_count_ratio"]
    larger = jaxcamf.simulate(best, galaxy, model=MODEL, n=100 * smooth)
    assert larger.provenance.truth["beta"] == pytest.approx(100 * best["beta"], rel=0.03)


@sampled
def test_what_a_mapping_leaves_out_is_switched_off(galaxy):
    def log_likelihood(more):
        return jaxcamf.evaluate(galaxy, TRUTH | more, "poisson", model=MODEL)["log_likelihood"]

    stated = cases.plain(galaxy, model=MODEL).sample
    plain = jaxcamf.evaluate(stated, TRUTH, "poisson", model=MODEL, settings=cases.PLAIN)["log_likelihood"]
    assert log_likelihood({}) == pytest.approx(plain, abs=1e-6)
    in_true_age = log_likelihood({"history_scatter": 0.5})
    assert in_true_age == log_likelihood({"history_scatter": 0.5, "burst_scatter": 0.0})
    assert in_true_age != pytest.approx(plain, abs=1e-3)

    off = {"burst_scatter": 0.0, "history_scatter": 0.0, "rolloff_midpoint": -1.0}
    first, second = (jaxcamf.simulate(TRUTH | more, galaxy, model=MODEL) for more in ({}, off))
    assert first.digest == second.digest
