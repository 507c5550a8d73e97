import json
import shlex
import shutil

import pytest

import jaxcamf
from tests import cases


def test_inspect(run, galaxy):
    code, output, _ = run("inspect", "s.csv", "--json", "--age-range", 7, 9.5)
    about, kept = json.loads(output), galaxy.log_age >= 7
    assert (code, about["n_read"], about["n_used"]) == (0, len(galaxy), kept.sum())
    assert about["dropped"] == {"outside --age-range": (~kept).sum()}
    assert about["mean_log_mass"] == pytest.approx(galaxy.log_mass[kept].mean())
    assert "synthetic" in run("inspect", "demo")[1]


def test_inspect_lists_the_columns_and_suggests_a_command_that_works(run, tmp_path):
    (tmp_path / "t.csv").write_text("ID,log age,Mass,e_Mass,Image\nx,7.5,2000,100,1\ny,8.5,30000,900,2\n")
    code, output, _ = run("inspect", "t.csv")
    assert code == 2 and "7.5 to 8.5" in output
    about = json.loads(run(*shlex.split(output.splitlines()[-1])[1:], "--json")[1])
    assert about["mean_log_age"] == 8 and about["median_mass_error"] > 0


def test_a_calibration_is_not_deleted_for_a_bad_option(run, tmp_path):
    (kept := tmp_path / "c" / "checkpoint" / "0.json").parent.mkdir(parents=True)
    kept.write_text("[]")
    assert run("calibrate", "s.csv", "--out", "c", "--overwrite", "--sampler", "nut")[0] == 2 and kept.exists()


@pytest.mark.statistical
@pytest.mark.long
@pytest.mark.parametrize(("name", "key"), [("mass_function", "log_bayes_factor"), ("age_function", "slope")])
def test_the_standard_analyses_save_their_answer(run, tmp_path, name, key):
    code, output, _ = run(name.replace("_", "-"), "s.csv", "--out", "o", "--json")
    assert code == 0 and json.loads(output)[key] == json.loads((tmp_path / "o" / f"{name}.json").read_text())[key]
    assert (tmp_path / "o" / f"{name}.pdf").read_bytes().startswith(b"%PDF")


def test_simulate_then_evaluate(run, tmp_path):
    (tmp_path / "p.json").write_text(json.dumps(cases.TRUTH | {"beta": 5000}))
    assert run("simulate", "s.csv", "--params", "p.json", *cases.MODEL_FLAGS)[0] == 0
    found = json.loads(
        run("evaluate", "synthetic.csv", "--params", "p.json", *cases.MODEL_FLAGS, "--likelihood", "poisson", "--json")[
            1
        ]
    )
    assert found["beta"] == pytest.approx(5000, rel=4 * len(jaxcamf.read_sample("synthetic.csv")) ** -0.5)
    assert run("simulate")[0] == 2


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("inspect nothing.csv", "nothing.csv: no such file"),
        ("inspect", "no SOURCE"),
        ("inspect s.csv --age lg_age --mass log_mass", "log_age"),
        ("fit s.csv --likelihood kdl", "kld"),
        ("fit s.csv --sampler nut", "--sampler"),
        ("fit s.csv --ess 0", "--ess"),
        ("fit s.csv --precision 16", "--precision"),
        ("fit s.csv --likelihood kld --outliers", "outliers"),
        ("fit s.csv --mass-loss none.py:Law", "none.py"),
        ("fit s.csv --out s.csv", "s.csv"),
        ("fit demo --age x", "demo takes no catalogue options, but got --age"),
        ("evaluate s.csv --params best", "parameter set"),
        ("evaluate s.csv --params none.json", "none.json"),
        ("fit s.csv --chains 4096 --max-draws 1000", "--max-draws"),
        ("fit s.csv --likelihood kld --bursts", "--bursts"),
        ("fit s.csv --metallicity 0.1", "--metallicity"),
        ("fit s.csv --sfr -1", "--sfr"),
        ("fit s.csv --error-correlation 2", "--error-correlation"),
        ("inspect s.csv --mass-unit stone", "--mass-unit"),
        ("age-function s.csv --table 2", "--table"),
        ("report . --device tpu", "--device"),
        ("report .", "posterior.nc"),
        ("fit run.toml", "takes it after --config"),
        ("fit --config s.csv", "give it as SOURCE"),
        ("fit s.csv --fade-slope 0.1", "under [completeness]"),
        ("fit s.csv --mass_limit 3", "write --mass-limit"),
        ("mass-function s.csv --mass-loss none", "an option of fit, inspect"),
    ],
)
def test_bad_input_exits_2_with_one_line(run, arguments, message):
    code, output, errors = run(*arguments.split())
    assert (code, output) == (2, "") and message in errors and errors.count("\n") == 1


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("[catalogue]\nage_eror = 0.1", "age_error"),
        ("age = 'x'", "belongs under [catalogue]"),
        ("[fitt]\ness = 1", "unknown key 'fitt'"),
        ("[fit]\ness = 'many'", "fit.ess"),
        ("[priors]\nx1 = { mean = 1 }", "[priors] x1"),
        ("[priors]\nx9 = 1", "x9"),
        ("[model]\nknots = [7, 8]", "piecewise"),
        ("[fit", "not valid TOML"),
    ],
)
def test_config_mistakes_are_errors(run, tmp_path, content, message):
    (tmp_path / "c.toml").write_text(content)
    code, _, errors = run("fit", "s.csv", "--config", "c.toml")
    assert code == 2 and message in errors


def test_flags_override_a_config_whose_paths_are_its_own(run, tmp_path):
    (tmp_path / "sub").mkdir()
    (tmp_path / "sub" / "c.toml").write_text(
        "source = '../s.csv'\n[catalogue]\nage_range = [7, 9]\nmass_range = [3.5, 6]"
    )
    about = json.loads(run("inspect", "--config", "sub/c.toml", "--age-range", 8, 9, "--json")[1])
    assert (about["age_range"], about["mass_range"]) == ([8, 9], [3.5, 6])


def test_a_finished_result_is_not_overwritten(run, tmp_path):
    shutil.copy(cases.ROOT / "tests" / "stored" / "format_1" / "posterior.nc", tmp_path)
    for extra in ((), ("--resume",)):
        code, _, errors = run("fit", "s.csv", "--out", ".", *extra)
        assert code == 2 and "--overwrite" in errors


@pytest.mark.statistical
@pytest.mark.long
def test_an_unconverged_run_is_saved_exits_3_and_can_go_on(run, tmp_path):
    arguments = (
        "fit",
        "s.csv",
        *cases.MODEL_FLAGS,
        "--sampler",
        "mixture",
        "--ess",
        5000,
        "--no-report",
        "--out",
        "run",
    )
    code, output, _ = run(*arguments, "--max-draws", 500)
    assert code == 3 and "NOT CONVERGED" in output and "truth" in output and not jaxcamf.load_result("run").converged
    code, output, _ = run(*arguments, "--resume", "--json")
    assert code == 0 and json.loads(output)["converged"]
    assert {path.name for path in (tmp_path / "run").glob("[!.]*")} == {"posterior.nc", "summary.csv", "summary.tex"}


@pytest.mark.parametrize("command", ["fit", "mass-function", "age-function", "evaluate", "calibrate", "benchmark"])
def test_each_command_that_fits_can_switch_the_defaults_off(run, command):
    code, _, error = run(command, "nothing.csv", *cases.PLAIN_FLAGS, *["--params", "kld"] * (command == "evaluate"))
    assert code == 2 and "no such file" in error


def test_the_mass_function_takes_no_bursts(run):
    code, _, errors = run("mass-function", "s.csv", "--bursts")
    assert code == 2 and "mass-function takes no --bursts" in errors
    assert "--no-bursts" in run("mass-function", "--help")[1]
