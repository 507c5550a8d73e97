import json
import shlex

import numpy as np
import pytest

import jaxcamf

FIT = "--mass-limit 3 --age-error 0.1 --mass-error 0.1 --initial-mass power-law --mass-loss none --ess 100 --no-report"


def write(folder, name):
    rng = np.random.default_rng(0)
    rows = np.column_stack([np.log10(rng.uniform(1e7, 1e9, 200)), 3 + rng.exponential(0.43, 200)])
    np.savetxt(folder / "t.csv", rows, delimiter=",", header=f"logAge,{name}", comments="")


@pytest.mark.parametrize(("name", "at_birth"), [("logMinit", True), ("logMass", False)])
def test_inspect_suggests_the_choice_and_says_it(run, tmp_path, name, at_birth):
    write(tmp_path, name)
    _, *words = shlex.split(json.loads(run("inspect", "t.csv", "--json")[1])["suggestion"])
    assert name in words and ("--no-stellar-evolution" in words) == at_birth
    code, output, _ = run(*words)
    assert code == 0 and ("holds masses at birth" if at_birth else "for present masses") in output


def test_python_is_given_a_call_in_place_of_that_command(tmp_path):
    write(tmp_path, "logMinit")
    with pytest.raises(jaxcamf.InputError, match=r"read_sample\(.*age='logAge', mass='logMinit'\)"):
        jaxcamf.read_sample(tmp_path / "t.csv")


@pytest.mark.statistical
@pytest.mark.parametrize(
    ("name", "flags", "kind"),
    [
        ("logMinit", "", "those at birth"),
        ("logMinit", "--stellar-evolution", "present ones"),
        ("logMass", "", "present ones"),
        ("logMass", "--no-stellar-evolution", "those at birth"),
    ],
)
@pytest.mark.long
def test_the_first_finding_names_the_kind_of_masses(run, tmp_path, name, flags, kind):
    write(tmp_path, name)
    code, output, _ = run("fit", "t.csv", "--age", "logAge", "--mass", name, "--out", "o", *f"{FIT} {flags}".split())
    assert code == 0 and f"masses are taken as {kind}" in output.splitlines()[0]
    stored = jaxcamf.load_result(tmp_path / "o")
    assert (stored.posterior.model.stellar_evolution == (1,)) == (kind == "those at birth")
