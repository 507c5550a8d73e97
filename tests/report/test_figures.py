import io
import shutil

import matplotlib
import numpy as np
import pytest
from matplotlib import style
from matplotlib.collections import LineCollection
from matplotlib.colors import to_hex

import jaxcamf
from jaxcamf import report
from jaxcamf.analysis import Point
from jaxcamf.report import gallery
from jaxcamf.report.figures.canvas import closing_figures
from tests import cases

ODD = {"text.usetex": True, "figure.dpi": 37, "savefig.bbox": "tight", "font.size": 20, "axes.grid": True}


@pytest.fixture(autouse=True)
def closed():
    with closing_figures():
        yield


@pytest.fixture(scope="module")
def point():
    sample = cases.galaxy(completeness=jaxcamf.Completeness(3.2, 0.5, 8.0))
    return Point(sample, sample.provenance.truth, cases.MODEL)


def test_figures_with_nothing_to_show_are_left_out(point):
    names = {entry.name for entry in gallery.of_model(point)}
    assert {"lifetimes", "mass_budget", "camf_smoothed"} <= names and "mass_errors_by_age" not in names
    assert np.ptp(report.plot_mass_errors(point.sample).get_ylim()) >= 0.02
    model = jaxcamf.Model(initial_mass="power-law", mass_loss="none", stellar_evolution=False)
    bare = gallery.of_model(Point(cases.survey(0, 0), {"alpha": -2}, model))
    assert not {"lifetimes", "mass_budget", "initial_mass_camf", "camf_smoothed"} & {entry.name for entry in bare}


def test_the_plane_shows_the_limit_unless_it_is_the_edge(point):
    for ax in (report.plot_camf(point.sample), report.plot_log_ratio(point)):
        (line,) = [x for x in ax.lines if x.get_label() == "limit"]
        log_age, log_mass = line.get_data()
        np.testing.assert_allclose(log_mass, 3.2 + 0.5 * np.maximum(log_age - 8, 0))
    assert not report.plot_camf(cases.survey()).lines


def test_the_ratio_map_outlines_a_real_excess(point):
    def outline(fit):
        (edges,) = [x for x in report.plot_log_ratio(fit).collections if isinstance(x, LineCollection)]
        return len(edges.get_segments())

    assert outline(Point(point.sample, point.params | {"beta": point.beta / 3}, cases.MODEL)) > 50 > outline(point)


def test_figures_are_drawn_under_usetex_with_no_latex(point, tmp_path, monkeypatch):
    monkeypatch.setattr(shutil, "which", lambda _: None)
    with style.context(["dark_background", ODD]):
        before = dict(matplotlib.rcParams)
        report.save_figure(report.plot_model_and_data(point), tmp_path / "map.pdf")
        ax = report.plot_formation_rate(point)
        ax.figure.savefig(io.BytesIO(), format="png")
        assert dict(matplotlib.rcParams) == before
    assert (tmp_path / "map.pdf").read_bytes().startswith(b"%PDF")
    assert to_hex(ax.containers[0].lines[0].get_color()) == "#ffffff"


def test_a_page_can_be_named_and_ignores_a_users_style(tmp_path, monkeypatch):
    stored = jaxcamf.load_result(cases.ROOT / "tests" / "stored" / "format_2")
    last = gallery.of_result(stored)[-1:]
    monkeypatch.setattr(gallery, "of_result", lambda _: last)
    plain = report.write_report(stored, tmp_path / "plain.html")
    with style.context(["dark_background", ODD]):
        before = dict(matplotlib.rcParams)
        styled = report.write_report(stored, str(tmp_path / "styled.html"))
        assert dict(matplotlib.rcParams) == before
    assert sorted(x.name for x in tmp_path.iterdir()) == ["plain.html", "styled.html"]
    assert styled.read_bytes() == plain.read_bytes() and b"<img" in plain.read_bytes()
