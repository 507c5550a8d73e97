import re
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure
from scipy import stats

import jaxcamf
from jaxcamf import analysis, report
from jaxcamf.analysis.counts import excess
from jaxcamf.posterior.prior import Marginal
from jaxcamf.report import gallery
from jaxcamf.report.figures.pairs import Shown, draw_pairs
from tests import cases

HOSTILE = "<script>alert(1)</script>"


@pytest.fixture
def stored():
    return jaxcamf.load_result(cases.ROOT / "tests" / "stored" / "format_1")


def test_the_page_is_whole_and_needs_no_network(stored, tmp_path):
    page = report.write_report(stored, tmp_path).read_text(encoding="utf-8")
    assert "could not be made" not in page and page.count("<img") == len(gallery.of_result(stored)) >= 18
    assert not re.search(r"https?://|<script|<link", page)
    assert (
        page.index("Findings")
        < page.index("Did it converge?")
        < page.index("What did the data constrain?")
        < page.index("<h2>Sample")
    )
    assert len(pd.read_csv(tmp_path / "clusters.csv")) == len(stored.sample)


def test_names_stay_text_and_a_failed_figure_loses_nothing(stored, tmp_path, monkeypatch):
    names = stored.sample.name.copy()
    names[0] = "=1+1"
    origin = replace(stored.sample.provenance, source=HOSTILE, warnings=(HOSTILE,))
    stored.metadata["checks"]["worst_clusters"][0]["name"] = HOSTILE
    result = replace(stored, sample=replace(stored.sample, name=names, provenance=origin))
    entries = [gallery.Entry("broken", "", lambda: 1 / 0, ""), gallery.of_result(result)[-1]]
    monkeypatch.setattr(gallery, "of_result", lambda _: entries)
    with pytest.warns(jaxcamf.JaxcamfWarning, match="broken could not be made"):
        page = report.write_report(result, tmp_path, figures="pdf").read_text(encoding="utf-8")
    assert "<script" not in page + result._repr_html_() and page.count("&lt;script") >= 4
    assert (tmp_path / "figures" / "trace.pdf").read_bytes().startswith(b"%PDF")
    assert pd.read_csv(tmp_path / "clusters.csv")["name"][0] == "'=1+1"


def test_figures_draw_on_what_they_are_given(stored):
    ax, figure = Figure().add_subplot(), Figure()
    assert report.plot_lifetimes(stored, ax=ax) is ax and ax.get_xlim()[1] > 5
    assert report.plot_trace(stored, figure=figure) is figure and len(figure.axes) == len(stored.names) + 1


def test_the_contours_of_a_pair_hold_their_fractions_of_the_draws():
    draws = np.random.default_rng(0).standard_normal((2, 20_000)) * [[1], [30]]
    figure = draw_pairs([Shown("x", draws[0], None), Shown("y", draws[1], None)], Figure())
    (contours,) = figure.axes[1].collections
    inner = contours.get_paths()[1]
    # Smoothing by a bin widens the Gaussian by 3%, and so the inner contour holds 70%.
    assert inner.contains_points(draws.T).mean() == pytest.approx(0.7, abs=0.02)


def test_the_distance_from_the_prior_and_the_excess_of_counts_are_scipy_s(stored):
    parameter = stored.posterior.engine.prior.free[0]
    expected = stats.ks_1samp(stored.flat_draws[parameter.name].ravel(), Marginal(parameter).cdf).statistic
    assert analysis.information_gain(stored)["ks_distance"][parameter.name] == pytest.approx(expected)
    observed = np.array([0, 1, 7, 400])
    means = np.array([[0.3, 2.0, 5.0, 420.0], [0.0, 1.0, 6.0, 410.0]])
    mid_p = stats.poisson.cdf(observed, means) - stats.poisson.pmf(observed, means) / 2
    np.testing.assert_allclose(excess(observed, means), stats.norm.ppf(mid_p.mean(axis=0)), rtol=1e-9)
