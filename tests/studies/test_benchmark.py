"""The comparison of samplers: its arithmetic on runs whose costs are known, and a user's own sampler."""

import json
import math
import time
from dataclasses import replace

import jax
import numpy as np
import pytest

import jaxcamf
from jaxcamf import InputError
from jaxcamf.cli.commands.studies import _samplers_to_compare, _show_benchmark
from jaxcamf.cli.config import read_config
from jaxcamf.report import plot_benchmark
from jaxcamf.report.figures.canvas import closing_figures, figure_bytes
from jaxcamf.sampling.run import Calls
from jaxcamf.studies import sampler_benchmark
from jaxcamf.studies.own_sampler import covered_seconds, run_own_sampler
from jaxcamf.studies.sampler_costs import Clocks, TimedRun
from tests import cases

NAMES = ["a", "b"]


@pytest.fixture(scope="module")
def posterior(galaxy):
    return cases.plain(galaxy, model=cases.MODEL)


@pytest.fixture
def keeping_compiled_code(monkeypatch):
    """The tests that follow would have to compile it again."""
    monkeypatch.setattr(sampler_benchmark, "forget_compiled_code", lambda: None)


def independent(length, compile_s=0.0):
    """Four chains that warm up for 2 s and 1000 gradients. A draw of each then takes 0.01 s and 40 gradients."""
    theta = np.random.default_rng(0).standard_normal((length, 4, 2)).swapaxes(0, 1)
    total = Clocks(compile_s + 2 + 0.01 * length, 1.0)
    return TimedRun(theta, None, total, 2.0, 0.01 * length, Calls(50, 1000 + 40 * length), Calls(50, 1000))


def test_neither_compilation_nor_overshooting_moves_a_rate():
    short = independent(1000).costs(2000, NAMES)
    long = independent(8000, compile_s=30).costs(2000, NAMES)
    assert long["ess_bulk"] > 5 * short["ess_bulk"]
    for name in ("time_to_target_s", "bulk_per_s", "tail_per_s", "gradients_per_ess", "bulk_per_evaluation"):
        assert long[name] == pytest.approx(short[name])
    # 2000 independent draws are 500 of each chain, and the least of four noisy sizes takes a little more.
    assert 2 + 5 * 0.95 < short["time_to_target_s"] < 2 + 5 * 1.35
    assert short["gradients_per_ess"] == pytest.approx((1000 + 4000 * (short["time_to_target_s"] - 2)) / 2000)
    assert short["values_per_ess"] == 50 / 2000
    assert long["time_to_target_with_compile_s"] == pytest.approx(long["time_to_target_s"] + 30)


def test_a_sampler_pays_for_whole_blocks():
    assert replace(independent(2000), block=1000).costs(400, NAMES)["time_to_target_s"] == pytest.approx(12)


def test_a_run_that_falls_short_has_no_time_to_the_target():
    run = independent(100)
    row = run.costs(2000, NAMES)
    assert row["status"] == "not converged" and row["time_to_target_s"] == math.inf
    assert row["bulk_per_s"] == pytest.approx(row["ess_bulk"] / 3)
    apart = replace(run, theta=run.theta + np.arange(4)[:, None, None])
    assert apart.costs(10, NAMES)["status"] == "not converged"


def test_a_failed_repeat_counts_as_the_slowest():
    def row(*times):
        runs = [{"status": "converged" if x < math.inf else "not converged", "time": x} for x in times]
        return sampler_benchmark.summarised(runs)

    assert row(1, 9, 2) == {"status": "converged", "time": 2, "time_spread": 8, "converged_runs": 3}
    once = row(1, math.inf, 2)
    assert (once["status"], once["time"], once["converged_runs"]) == ("not converged", 2, 2)
    assert math.isnan(once["time_spread"]) and math.isnan(row(1, math.inf, math.inf)["time"])


@pytest.mark.parametrize(
    ("samplers", "options", "message"),
    [
        ({"nuts": {"acceptance": 0.9}}, {}, "unknown setting of nuts 'acceptance'; choose from target_accept"),
        ({"emcee": {"target_accept": 0.9}}, {}, "`target_accept` is no setting of emcee"),
        ({"nuts": {"ess": 10}}, {}, "unknown setting of nuts 'ess'"),
        ({"careful": {"target_accept": 0.9}}, {}, "unknown .*'careful'"),
        ({"nuts": 0.9}, {}, "a mapping of its settings or a function"),
        ([print], {}, "give a mapping"),
        ([], {}, "nothing to compare"),
        (["nuts"], {"repeats": 0}, "repeats"),
        (["nuts"], {"reference": "run"}, "result of fit"),
    ],
)
def test_bad_input_is_refused_before_any_run(posterior, samplers, options, message, monkeypatch):
    monkeypatch.setattr(sampler_benchmark, "draw", lambda *_: pytest.fail("a run began"))
    with pytest.raises(InputError, match=message):
        jaxcamf.benchmark(posterior, samplers, **options)


@pytest.mark.parametrize(
    ("returned", "message"),
    [
        (None, "shape"),
        (np.ones((4, 100, 3)), r"shape \(4, 100, 3\)"),
        (np.ones((100, 2, 4)), "each chain needs"),
        (np.full((100, 4), np.nan), "not finite"),
        ({"alpha": np.ones(100)}, "lack log_m_c"),
        ((np.ones((100, 4)), {"gradients": 5}), "unknown cost 'gradients'"),
        ((np.ones((100, 4)), {"value_calls": "many"}), "one number"),
        ((np.ones((100, 4)), {"value_calls": 5, "warm_up_value_calls": 6}), "must include"),
        ((np.ones((100, 4)), {"warm_up_s": 1000}), "cannot have warmed up"),
        ((np.ones((100, 4)), {"diverging": [True]}), "diverging has the shape"),
    ],
)
def test_what_an_own_sampler_returns_is_checked(posterior, returned, message):
    with pytest.raises(InputError, match=f"the sampler 'mine': .*{message}"):
        run_own_sampler("mine", lambda *_: returned, posterior, 0)


def test_the_compilation_of_an_own_sampler_is_timed_apart(posterior):
    def slow_to_trace(x):
        time.sleep(0.2)
        return x

    def sampler(posterior, seed):
        time.sleep(0.1)
        return jax.jit(lambda x: jax.jit(slow_to_trace)(x))(np.random.default_rng(seed).random((100, 4)))

    timed = run_own_sampler("mine", sampler, posterior, 0)
    assert timed.sampling_s >= 0.1 and timed.total.wall - timed.sampling_s >= 0.2
    assert timed.theta.shape == (2, 50, 4) and np.isnan(timed.calls).all()
    assert covered_seconds([(5, 6), (0, 3), (1, 2), (2, 4)]) == 5


def test_the_command_takes_settings_from_its_config(tmp_path):
    def compared(text, listed=None):
        (tmp_path / "c.toml").write_text(text)
        return _samplers_to_compare(read_config(tmp_path / "c.toml", None, {}), listed)

    text = "[samplers]\nnuts = { target_accept = 0.9 }\nemcee = {}"
    assert compared(text) == {"nuts": {"target_accept": 0.9}, "emcee": {}}
    assert compared(text, "smc, nuts") == {"smc": {}, "nuts": {"target_accept": 0.9}}
    assert compared("") is None
    for wrong in ('samplers = ["nuts"]', "[samplers]\ntarget_accept = 0.9", "[fit]\ntarget_accept = 0.9"):
        with pytest.raises(InputError, match=r"\[samplers\].*nuts = \{ target_accept = 0.9 \}"):
            compared(wrong)


@pytest.mark.statistical
@pytest.mark.long
def test_own_and_built_in_samplers_side_by_side(fitted_plainly, keeping_compiled_code, capsys):
    pool = cases.stacked(fitted_plainly).reshape(-1, 4)
    seeds = []

    def resampled(posterior, seed):
        seeds.append(seed)
        draws = np.random.default_rng(seed).choice(pool, (4, 500))
        return dict(zip(posterior.names, np.moveaxis(draws, -1, 0), strict=True)), {"gradient_calls": 100 * seed}

    def shifted(posterior, seed):
        return np.random.default_rng(seed).choice(pool, 2000) + np.ptp(np.percentile(pool, [16, 84], axis=0), axis=0)

    samplers = {"two": {"sampler": "mixture", "chains": 2}, "laplace": None, "resampled": resampled, "shifted": shifted}
    options = {"ess": 200, "repeats": 3, "seed": 5, "reference": fitted_plainly, "progress": False}
    table = jaxcamf.benchmark(fitted_plainly.posterior, samplers, **options)
    assert seeds == [5, 6, 7]
    assert list(table["status"]) == ["converged", "approximate", "converged", "converged"]
    assert list(table.loc["resampled", ["value_calls", "gradient_calls", "gradient_calls_spread"]]) == [0, 600, 200]
    assert table.loc["two", "gradient_calls"] == 0 and table.loc["two", "value_calls"] > 200
    assert table.loc["two", "distance"] < 0.3 and table.loc["shifted", "distance"] == pytest.approx(1, abs=0.15)
    assert table.loc["two", "cpu_s"] > 0 and math.isnan(table.loc["laplace", "time_to_target_s"])
    assert json.loads(json.dumps(table.attrs))["settings"]["two"] == {"sampler": "mixture", "chains": 2}

    _show_benchmark(table)
    assert "600 (200)" in capsys.readouterr().out

    with closing_figures():
        figure = plot_benchmark(table)
        times = [run["time_to_target_s"] for run in table.attrs["runs"] if run["sampler"] == "two"]
        (bars,) = figure.axes[0].containers[1].lines[2]
        assert bars.get_segments()[0][:, 0] == pytest.approx([min(times), max(times)])
        # Neither has a time and a count, so an axis is empty.
        for name in ("laplace", "shifted"):
            assert figure_bytes(plot_benchmark(table.loc[[name]]), "png")
