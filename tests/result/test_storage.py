"""`tests/stored/` holds files of each released format version. They are never rewritten."""

import json
import shutil
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import jaxcamf
from benchmarks.surveys import clusters, read
from jaxcamf.files.destination import Destination
from jaxcamf.files.kinds import RESULT
from jaxcamf.posterior import specification
from jaxcamf.report.robustness import saved_robustness, with_robustness
from jaxcamf.result.corrections import corrections
from jaxcamf.result.migrations import result_from_format_3
from jaxcamf.survey.age_grid import AgeGrid
from tests import cases

STORED = cases.ROOT / "tests" / "stored" / "format_1"
ON_FINER_GRID = {"format_3": -1.335}
"""The first draw's `lp`, where the stored one is off: its release gives this on a grid 2 or 4 times as fine."""


@pytest.fixture
def stored():
    return jaxcamf.load_result(STORED)


@pytest.mark.filterwarnings("ignore:.*since been corrected")
@pytest.mark.parametrize("version", sorted(folder.name for folder in STORED.parent.iterdir()))
def test_every_format_opens_whole(version):
    stored = jaxcamf.load_result(STORED.with_name(version))
    then = pd.read_csv(STORED.with_name(version) / "summary.csv", index_col=0)
    columns = ["p16", "median", "p84", *then.columns.intersection(["truth"])]
    np.testing.assert_allclose(stored.summary()[columns], then[columns], rtol=1e-5)
    assert stored.sample.digest == stored.metadata["sample_hash"]
    lp = stored.posterior.log_prob(cases.stacked(stored)[0, 0])
    on_finer_grid = ON_FINER_GRID.get(version, stored.sample_stats["lp"][0, 0])
    assert (lp == pytest.approx(on_finer_grid, abs=0.02)) == ("corrected" not in stored.metadata)


@pytest.mark.statistical
@pytest.mark.parametrize(
    ("version", "options"),
    [
        ("format_1", {"ess": 200}),
        pytest.param("format_3", {"ess": 200}, marks=pytest.mark.long),
        pytest.param("format_4", {"ess": 200}, marks=pytest.mark.long),
        pytest.param("format_2_pooled", {"sampler": "nuts", "ess": 100}, marks=pytest.mark.long),
    ],
)
def test_a_checkpoint_of_every_format_resumes(version, options, tmp_path):
    stored = jaxcamf.load_result(STORED.with_name(version))
    checkpoint = shutil.copy(STORED.with_name(version) / "checkpoint.npz", tmp_path)
    result = jaxcamf.fit(stored.posterior, **options, chains=2, checkpoint=checkpoint, progress=False)
    np.testing.assert_array_equal(result.draws["alpha"], stored.draws["alpha"])


@pytest.mark.statistical
@pytest.mark.long
def test_a_checkpoint_in_other_coordinates_keeps_its_draws_and_goes_on(tmp_path):
    folder = STORED.with_name("format_3_disrupted")
    stored = jaxcamf.load_result(folder)
    checkpoint = shutil.copy(folder / "checkpoint.npz", tmp_path)
    result = jaxcamf.fit(stored.posterior, ess=3000, chains=2, checkpoint=checkpoint, progress=False)
    assert result.converged and not stored.converged
    length = stored.draws["alpha_mid"].shape[1]
    np.testing.assert_array_equal(result.draws["alpha_mid"][:, :length], stored.draws["alpha_mid"])
    cases.assert_same_posterior(cases.stacked(result)[:, length:], cases.stacked(stored), 300)


@pytest.mark.statistical
@pytest.mark.long
@pytest.mark.filterwarnings("ignore::jaxcamf.JaxcamfWarning")
def test_a_checkpoint_of_nuts_on_a_table_keeps_its_draws_and_goes_on(tmp_path):
    folder = STORED.with_name("format_2_pooled")
    stored = jaxcamf.load_result(folder)
    checkpoint = shutil.copy(folder / "format_3_tabulated.npz", tmp_path)
    earlier = np.load(checkpoint)["draws.records.theta"]
    result = jaxcamf.fit(stored.posterior, "tabulated", ess=400, chains=2, checkpoint=checkpoint, progress=False)
    assert result.converged
    thetas = cases.stacked(result)
    np.testing.assert_array_equal(thetas[:, : earlier.shape[1]], earlier)
    cases.assert_same_posterior(thetas, cases.stacked(stored), 100)


def test_corrections_go_by_the_format_that_had_the_fault():
    stored = jaxcamf.load_result(STORED.with_name("format_3"))
    reasons = [corrections(stored.sample, stored.metadata["settings"], version) for version in (1, 2, 3)]
    assert "bursts happen in true age too" in reasons[1] and reasons[0] == reasons[1] and not reasons[2]


@pytest.mark.parametrize(
    ("given_ages", "law", "errors_differ", "is_corrected"),
    [
        (True, "mass-dependent", True, True),
        (True, "mass-dependent", False, False),
        (True, "none", True, False),
        (False, "mass-dependent", True, False),
    ],
)
def test_format_3_is_corrected_only_where_its_guards_acted(given_ages, law, errors_differ, is_corrected):
    sample = read(clusters(100, 0.1 * errors_differ))
    settings = {"likelihood": "poisson", "likelihood_settings": {"given_ages": given_ages}}
    settings["model"] = {"mass_loss": {"name": law}, "stellar_evolution": [1]}
    assert bool(corrections(sample, settings, 3)) == is_corrected
    assert not corrections(sample, settings, 4)


@pytest.mark.statistical
@pytest.mark.long
def test_an_older_checkpoint_whose_draws_have_another_density_is_refused(tmp_path):
    folder = STORED.with_name("format_3_disrupted")
    arrays = dict(np.load(folder / "checkpoint.npz"))
    arrays["draws.records.log_prob"] += 3
    header = json.loads(arrays["header"].tobytes())
    header["identity"]["log density"] += 3
    arrays["header"] = np.frombuffer(json.dumps(header).encode(), np.uint8)
    checkpoint = tmp_path / "checkpoint.npz"
    np.savez(checkpoint, **arrays)
    with pytest.raises(jaxcamf.InputError, match="no longer have the density"):
        jaxcamf.fit(jaxcamf.load_result(folder).posterior, ess=3000, chains=2, checkpoint=checkpoint, progress=False)


def test_a_checkpoint_of_a_corrected_likelihood_says_so_and_is_untouched(stored, tmp_path):
    checkpoint = shutil.copy(STORED / "checkpoint.npz", tmp_path)
    gridded = replace(stored.sample, survey=replace(stored.sample.survey, age_grid=AgeGrid((7.0,), 0.2)))
    posterior = cases.plain(gridded, model=stored.posterior.model, priors=stored.posterior.priors)
    with pytest.raises(jaxcamf.InputError, match="has since been corrected"):
        jaxcamf.fit(posterior, ess=200, chains=2, checkpoint=checkpoint, progress=False)
    assert (tmp_path / "checkpoint.npz").read_bytes() == (STORED / "checkpoint.npz").read_bytes()


@pytest.mark.statistical
def test_a_checkpoint_of_a_score_resumes_though_its_catalogue_now_shows_more(tmp_path):
    folder = STORED.with_name("format_2_kld")
    stored = jaxcamf.load_result(folder)
    checkpoint = shutil.copy(folder / "checkpoint.npz", tmp_path)

    def resumed(**survey):
        sample = replace(stored.sample, survey=replace(stored.sample.survey, **survey))
        posterior = cases.plain(sample, "kld", model=stored.posterior.model)
        return jaxcamf.fit(posterior, ess=200, chains=2, checkpoint=checkpoint, progress=False)

    errors = stored.sample.survey.errors
    with pytest.raises(jaxcamf.InputError, match="changed since it was written: survey"):
        resumed(errors=errors.scattered(0.1))
    result = resumed(trended=errors.scattered(0.1), age_grid=AgeGrid((7.0,), 0.01))
    np.testing.assert_array_equal(result.draws["alpha"], stored.draws["alpha"])


def test_a_result_of_a_corrected_likelihood_opens_whole_and_says_so(stored, tmp_path):
    folder = STORED.with_name("format_2_bursts")
    with pytest.warns(jaxcamf.JaxcamfWarning, match="since been corrected.*own errors.*true age"):
        old = jaxcamf.load_result(folder)
    then = pd.read_csv(folder / "summary.csv", index_col=0)
    np.testing.assert_allclose(old.summary()["median"], then["median"], rtol=1e-5)
    assert old.posterior.names == old.names and "since been corrected" in old.warnings[0]
    assert "corrected" not in stored.metadata
    for mixing in (lambda: jaxcamf.compare({"a": old, "b": old}), lambda: old.to_arviz(log_likelihood=True)):
        with pytest.raises(jaxcamf.InputError, match="since been corrected"):
            mixing()
    old.save(tmp_path)
    with pytest.warns(jaxcamf.JaxcamfWarning, match="since been corrected"):
        assert jaxcamf.load_result(tmp_path).warnings == old.warnings


@pytest.mark.statistical
@pytest.mark.filterwarnings("ignore::jaxcamf.JaxcamfWarning")
@pytest.mark.long
def test_a_corrected_run_of_format_2_has_a_report_but_does_not_resume(tmp_path):
    folder = STORED.with_name("format_2_bursts")
    old = jaxcamf.load_result(folder)
    checkpoint = shutil.copy(folder / "checkpoint.npz", tmp_path)
    posterior = cases.plain(old.sample, model=old.posterior.model, settings={"bursts": True})
    with pytest.raises(jaxcamf.InputError, match="has since been corrected"):
        jaxcamf.fit(posterior, ess=100, chains=2, checkpoint=checkpoint, progress=False)
    assert (tmp_path / "checkpoint.npz").read_bytes() == (folder / "checkpoint.npz").read_bytes()
    jaxcamf.report.write_report(old, tmp_path)
    page = (tmp_path / "report.html").read_text(encoding="utf-8")
    assert "since been corrected" in page and "could not be made" not in page


def test_a_round_trip_keeps_everything(stored, tmp_path):
    stored.save(tmp_path)
    again = jaxcamf.load_result(tmp_path)
    assert again.metadata == stored.metadata and again.sample.describe() == stored.sample.describe()
    pd.testing.assert_frame_equal(again.summary(), stored.summary())
    with pytest.raises(jaxcamf.InputError, match="overwrite=True"):
        stored.save(tmp_path)
    Destination(tmp_path, RESULT).add({"report.html": b"of the replaced result"})
    stored.save(tmp_path, overwrite=True)
    assert not (tmp_path / "report.html").exists()


@pytest.mark.filterwarnings("ignore::FutureWarning")
def test_arviz_reads_it(stored):
    import arviz

    for data in (stored.to_arviz(), arviz.from_netcdf(str(STORED / "posterior.nc"))):
        assert data.posterior["beta"].dims == ("chain", "draw")
        assert float(arviz.ess(data)["alpha"]) == pytest.approx(stored.summary().loc["alpha", "ess_bulk"], rel=0.01)


def test_damaged_and_newer_files_are_refused(tmp_path):
    (tmp_path / "posterior.nc").write_bytes((STORED / "posterior.nc").read_bytes()[:5000])
    with pytest.raises(jaxcamf.InputError, match="damaged"):
        jaxcamf.load_result(tmp_path)
    with xr.open_datatree(STORED / "posterior.nc", engine="h5netcdf") as tree:
        tree["posterior"].attrs["format_version"] = 99
        tree.to_netcdf(tmp_path / "new.nc", engine="h5netcdf")
    with pytest.raises(jaxcamf.InputError, match="upgrade"):
        jaxcamf.load_result(tmp_path / "new.nc")


def test_an_older_result_keeps_the_lifetimes_of_the_milky_way(tmp_path):
    jaxcamf.load_result(STORED.with_name("format_3_lifetimes")).save(tmp_path)
    for folder in (STORED.with_name("format_3_lifetimes"), tmp_path):
        then = jaxcamf.load_result(folder).posterior
        now = cases.plain(then.sample, model=replace(then.model, milky_way_lifetimes=None), priors=then.priors)
        short_lived = [-2, -5.5]
        assert then.log_prob(short_lived) == -np.inf and np.isfinite(now.log_prob(short_lived))


@pytest.mark.statistical
def test_an_older_checkpoint_goes_on_only_with_the_lifetimes_of_the_milky_way(tmp_path):
    folder = STORED.with_name("format_3_lifetimes")
    stored = jaxcamf.load_result(folder)
    checkpoint = shutil.copy(folder / "checkpoint.npz", tmp_path)

    def resumed(**choice):
        model = jaxcamf.Model(initial_mass="power-law", **choice)
        posterior = cases.plain(
            stored.sample, model=model, priors=stored.posterior.priors, settings=stored.posterior.settings
        )
        return jaxcamf.fit(posterior, ess=100, chains=2, checkpoint=checkpoint, progress=False)

    with pytest.raises(jaxcamf.InputError, match=r"assumptions have since changed.*milky.way.lifetimes"):
        resumed()
    assert (tmp_path / "checkpoint.npz").read_bytes() == (folder / "checkpoint.npz").read_bytes()
    np.testing.assert_array_equal(resumed(milky_way_lifetimes=True).draws["log_c"], stored.draws["log_c"])


@pytest.mark.statistical
def test_an_older_calibration_goes_on_only_with_the_lifetimes_of_the_milky_way(tmp_path):
    folder = STORED.with_name("format_3_lifetimes")
    then = jaxcamf.load_result(folder).posterior
    shutil.copytree(folder / "calibration", tmp_path, dirs_exist_ok=True)
    priors = then.priors | {"log_c": jaxcamf.Uniform(-6.3, -6), "alpha": jaxcamf.Uniform(-2.2, -1.8)}
    options = {"priors": priors, "settings": then.settings, "catalogues": 2, "n": 100, "progress": False}
    with pytest.raises(jaxcamf.InputError, match="assumptions have since changed"):
        jaxcamf.calibrate(then.sample, model=jaxcamf.Model(initial_mass="power-law"), checkpoint=tmp_path, **options)
    assert cases.contents_of(tmp_path) == cases.contents_of(folder / "calibration")
    found = jaxcamf.calibrate(then.sample, model=then.model, checkpoint=tmp_path, **options)
    np.testing.assert_array_equal(found.fits["rank"][:3], np.array(json.loads((tmp_path / "0.json").read_text()))[:, 1])


def test_a_study_of_format_1_opens_whole():
    folder = STORED.with_name("format_3_lifetimes")
    then = json.loads((folder / "robustness" / "robustness.json").read_text())
    study = saved_robustness(jaxcamf.load_result(folder), folder)
    now = study.describe()
    assert then["format_version"] == 1 and len(then["variations"]) == 2
    kept = ("original", "skipped", "refitted", "labels", "units", "form", "of_result", "advice", "contradicted")
    assert {key: now[key] for key in kept} == {key: then[key] for key in kept}
    assert now["variations"] == then["variations"]
    # It does not record how well the other law fits, so that law still sets the error.
    assert now["systematic"]["alpha"] == pytest.approx(then["systematic"]["alpha"])
    assert set(study.table()["variation"]) == {"original", "limit+0.2", "other-law"}
    assert then["variations"][1]["description"] in study.to_latex() and "other-law" in with_robustness("</body>", study)


def test_default_ranges_are_stored_and_are_read_from_the_notes_of_an_older_result(stored, tmp_path):
    table = {"log_age": [7.2, 8.1, 8.6], "log_mass": [3.1, 3.7, 3.5]}
    sample = jaxcamf.read_sample(table, age_error=0.1, mass_error=0.1, mass_range=(3, 6))
    assert sample.provenance.default_ranges == ("age",)
    replace(stored, sample=replace(sample, provenance=replace(sample.provenance, notes=()))).save(tmp_path)
    assert jaxcamf.load_result(tmp_path).sample.provenance.default_ranges == ("age",)

    notes = ("Read as CSV.", "No --mass-range: 3 to 4.2 spans the data, with 0.5 dex to spare above.")
    older = replace(sample, provenance=replace(sample.provenance, notes=notes, default_ranges=()))
    assert result_from_format_3(older, stored.metadata)[0].provenance.default_ranges == ("mass",)


def test_an_older_run_on_masses_at_birth_names_the_flag_that_resumes_it(tmp_path):
    then = jaxcamf.load_result(STORED.with_name("format_3_lifetimes"))
    sample = replace(then.sample, survey=replace(then.sample.survey, birth_masses=True))
    checkpoint = shutil.copy(STORED.with_name("format_3_lifetimes") / "checkpoint.npz", tmp_path)
    model = jaxcamf.Model(initial_mass="power-law", milky_way_lifetimes=True)
    posterior = cases.plain(sample, model=model, priors=then.posterior.priors, settings=then.posterior.settings)
    with pytest.raises(jaxcamf.InputError, match=r"masses at birth.*stellar_evolution=True"):
        jaxcamf.fit(posterior, ess=100, chains=2, checkpoint=checkpoint, progress=False)


@pytest.mark.parametrize(("metallicity", "is_corrected"), [(0.0004, True), (0.008, False)])
def test_a_fit_to_clusters_that_gained_mass_is_corrected(metallicity, is_corrected):
    sample = cases.galaxy(n=100)
    young = replace(sample, log_age=np.linspace(6.0, 7.5, len(sample)))
    settings = specification.describe(cases.plain(sample, model=cases.MODEL))
    settings["model"]["stellar_evolution"] = jaxcamf.Model(metallicity=metallicity).stellar_evolution
    assert any("adds no mass" in reason for reason in corrections(young, settings, 3)) == is_corrected
