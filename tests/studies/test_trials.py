from functools import partial

import jaxcamf
from jaxcamf.studies.trials import Trials
from tests import cases


def test_only_what_a_simulation_has_is_ranked():
    model = jaxcamf.Model(initial_mass="power-law", mass_loss="none")
    posterior = partial(jaxcamf.Posterior, model=model, settings={"outliers": True, "bursts": True})
    trials = Trials(cases.survey(), posterior, 100, 0, 2)
    assert set(trials.first.names) - set(trials.names) == {"log_outlier_share", "log_count_ratio"}
    assert {"alpha", "burst_scatter", "beta"} <= set(trials.names)
    assert set(trials.truths[0]) == set(trials.names) - {"beta"}
