"""Nothing that was made with a user's component is continued or reused once that component has been edited."""

import json
from dataclasses import replace

import numpy as np
import pytest

import jaxcamf
from benchmarks.surveys import clusters, read
from jaxcamf import InputError, report
from jaxcamf.edits.checksums import CHECKSUMS, agree, checksums_of
from jaxcamf.edits.stamps import stamped
from jaxcamf.parameters.parameter import LinearConstraint
from tests import cases

LAW = """
import jax.numpy as jnp, jaxcamf
K = 1.0
class Law(jaxcamf.InitialMass):
    parameters = (jaxcamf.Parameter("alpha", -2.5, -1.5),)
    def log_shape(self, p, log_mass):
        return {}
"""
AS_FITTED = 'K * p["alpha"] * log_mass'
REWORDED = 'jnp.multiply(log_mass, p["alpha"])  # The same, in other words.'
STEEPER = '1.2 * p["alpha"] * log_mass'
BELOW_THE_WINDOW = 'p["alpha"] * jnp.maximum(log_mass, 3.0)'


def cells_of(formula):
    cells = {"__name__": "__main__"}
    exec(LAW.format(formula), cells)
    return cells


def law(formula):
    return cells_of(formula)["Law"]()


def model_of(component):
    return jaxcamf.Model(initial_mass=component, mass_loss="none")


@pytest.fixture(scope="module")
def sample():
    return cases.galaxy({"alpha": -2.0}, model_of("power-law"), n=300)


@pytest.fixture(scope="module")
def folder(sample, tmp_path_factory):
    folder = tmp_path_factory.mktemp("run")
    posterior = cases.plain(sample, model=model_of(law(AS_FITTED)))
    cases.fit(posterior, checkpoint=folder / "checkpoint.npz").save(folder)
    return folder


@pytest.mark.parametrize(
    ("formula", "same"), [(REWORDED, True), (BELOW_THE_WINDOW, False), ('1.00001 * p["alpha"] * log_mass', False)]
)
def test_checksums_follow_what_is_computed_and_not_how(formula, same):
    first, second = (checksums_of(stamped(model_of(law(x)))) for x in (AS_FITTED, formula))
    assert agree(json.loads(json.dumps(first)), second) == same


def test_a_constraint_is_part_of_a_component():
    def checksums(minimum):
        cells = cells_of(AS_FITTED)
        cells["Law"].constraints = (LinearConstraint("shallow", (("alpha", 1.0),), minimum),)
        return checksums_of(stamped(model_of(cells["Law"]())))

    assert agree(checksums(-2.3), checksums(-2.3)) and not agree(checksums(-2.3), checksums(-2.2))


@pytest.mark.statistical
def test_the_folder_of_a_components_file_is_not_stored(sample, tmp_path):
    class Tabulated(cells_of(AS_FITTED)["Law"]):
        file: str

    model = model_of(Tabulated("/home/private/slopes.txt"))
    cases.fit(cases.plain(sample, model=model)).save(tmp_path)
    assert b"private" not in (tmp_path / "posterior.nc").read_bytes()
    assert jaxcamf.load_result(tmp_path, components=[Tabulated("/elsewhere/slopes.txt")]).posterior.names == ("alpha",)


@pytest.mark.statistical
def test_a_stored_result_takes_only_the_component_as_it_was(folder):
    for formula in (STEEPER, BELOW_THE_WINDOW):
        with pytest.raises(InputError, match="Law has been edited"):
            jaxcamf.load_result(folder, components=[law(formula)])
    right = law(REWORDED)
    assert jaxcamf.load_result(folder, components=[law(STEEPER), right]).posterior.model.initial_mass is right
    assert jaxcamf.load_result(folder).summary().loc["alpha", "median"] == pytest.approx(-2, abs=0.2)


@pytest.mark.statistical
def test_an_edit_in_the_same_session_is_refused_until_it_is_undone(folder):
    cells = cells_of(AS_FITTED)
    result = jaxcamf.load_result(folder, components=[cells["Law"]()])
    cells["K"] = 1.2
    for reuse in (jaxcamf.robustness, jaxcamf.analysis.evidence, lambda x: x.to_arviz(log_likelihood=True)):
        with pytest.raises(InputError, match="has been edited"):
            reuse(result)
    cells["K"] = 1.0
    assert result.posterior.names == ("alpha",)


@pytest.mark.statistical
def test_a_result_with_no_checksums_is_judged_by_its_density(folder, tmp_path):
    result = jaxcamf.load_result(folder)
    settings = {key: x for key, x in result.metadata["settings"].items() if key != CHECKSUMS}
    replace(result, metadata=result.metadata | {"settings": settings}).save(tmp_path)
    assert jaxcamf.load_result(tmp_path, components=[law(REWORDED)]).posterior.names == ("alpha",)
    with pytest.raises(InputError, match="has been edited"):
        jaxcamf.load_result(tmp_path, components=[law(STEEPER)])


@pytest.mark.statistical
def test_a_checkpoint_is_not_resumed(folder, sample):
    posterior = cases.plain(sample, model=model_of(law(BELOW_THE_WINDOW)))
    with pytest.raises(InputError, match="changed since it was written: own components"):
        cases.fit(posterior, checkpoint=folder / "checkpoint.npz")


@pytest.mark.statistical
def test_a_whole_report_is_not_replaced_for_lack_of_the_component(folder, tmp_path):
    head = '<!DOCTYPE html><meta http-equiv="Content-Security-Policy"><title>jaxcamf: a.csv</title>'
    (tmp_path / "page.html").write_text(head)
    with pytest.raises(InputError, match=r"page\.html is kept, since this result used your own component"):
        report.write_report(jaxcamf.load_result(folder), tmp_path / "page.html")
    assert (tmp_path / "page.html").read_text() == head


@pytest.mark.statistical
@pytest.mark.long
def test_a_calibration_is_not_resumed_with_or_without_checksums(sample, tmp_path):
    def calibrate(formula):
        options = {"catalogues": 2, "n": 100, "checkpoint": tmp_path, "progress": False}
        return jaxcamf.calibrate(sample, model=model_of(law(formula)), **options).fits["rank"]

    first = calibrate(AS_FITTED)
    for _ in range(2):
        with pytest.raises(InputError, match="changed since it was written: own components"):
            calibrate(STEEPER)
        np.testing.assert_array_equal(calibrate(REWORDED), first)
        header = json.loads((tmp_path / "settings.json").read_text())
        header["identity"].pop(CHECKSUMS, None)
        (tmp_path / "settings.json").write_text(json.dumps(header))


@pytest.mark.statistical
@pytest.mark.long
def test_an_older_calibration_resumes_though_its_errors_were_drawn_otherwise(tmp_path):
    def calibrate(formula):
        options = {"catalogues": 2, "n": 100, "checkpoint": tmp_path, "progress": False}
        like = read(clusters(100, 0.1), rolloff=0)
        return jaxcamf.calibrate(like, model=model_of(law(formula)), settings=cases.PLAIN, **options).fits["rank"]

    first = calibrate(AS_FITTED)
    header = json.loads((tmp_path / "settings.json").read_text())
    header["identity"].pop(CHECKSUMS)
    (tmp_path / "settings.json").write_text(json.dumps(header | {"format_version": 3}))
    for path in tmp_path.glob("[0-9]*.json"):
        rows = json.loads(path.read_text())
        rows[-1][0] *= 1.005
        path.write_text(json.dumps(rows))
    np.testing.assert_array_equal(calibrate(AS_FITTED), first)
    with pytest.raises(InputError, match="changed since it was written: own components"):
        calibrate(STEEPER)
