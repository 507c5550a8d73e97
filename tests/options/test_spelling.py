"""Messages name keywords in Python, and flags in the command."""

import pickle

import pytest

import jaxcamf
from jaxcamf import InputError, JaxcamfWarning
from jaxcamf.errors import naming_flags
from jaxcamf.options.registry import ALL

TABLE = {"logt": [7.0, 8.0, 9.0], "logm": [3.0, 4.0, 3.5]}


@pytest.mark.parametrize(
    ("written", "shown"),
    [
        ("pass --age and --mass. Then", "pass `age` and `mass`. Then"),
        ("choose another --out, or pass --overwrite", "choose another path, or pass `overwrite=True`"),
        ("--selection-on true would move it", "`selection_on='true'` would move it"),
        ("--selection-on truly matters", "`selection_on` truly matters"),
        ("pass --missing=-9.5.", "pass `missing=-9.5`."),
        ("try --age-range 7 9.5.", "try `age_range=(7, 9.5)`."),
        ("with --grid-refinement 2 and --precision 64.", "with `grid_refinement=2` and `precision=64`."),
        ("pass --where \"ID != 'sum'\".", "pass `where=\"ID != 'sum'\"`."),
        ("--no-stellar-evolution switches it off", "`stellar_evolution=False` switches it off"),
        ("try --bursts, or", "try `settings=dict(bursts=True)`, or"),
        ("raise --mass-limit.", "raise `Completeness(mass_limit=...)`."),
        ("fixed in [priors] (--n, or", "fixed in `priors` (`n`, or"),
        ("the file's unit and --sfr and the groups' rates", "the file's unit and `sfr` and the groups' rates"),
    ],
)
def test_flags_become_keywords(written, shown):
    for kind in (InputError, JaxcamfWarning):
        assert str(kind(written)) == shown
        assert str(kind(shown)) == shown
        with naming_flags():
            assert str(kind(written)) == written


@pytest.mark.parametrize(
    "text",
    [
        "unknown column 'a --age b'",
        'in "it\'s --age here"',
        "runs/--age is a folder",
        "--age.csv: no such file",
        "--age/t.csv and a--age and --ages",
        "alpha[groups] and --unheard-of",
        "run jaxcamf report DIR --device cpu",
    ],
)
def test_other_text_is_left_alone(text):
    assert str(InputError(text)) == text


def test_every_declared_flag_has_its_keyword():
    for option in ALL:
        if option.flag:
            shown = str(InputError(f"use {option.spelled} here"))
            assert option.name in shown and "--" not in shown


def test_paths_and_columns_that_look_like_flags_are_left_alone(tmp_path):
    path = tmp_path / "run --sfr 3 b.csv"
    path.write_text("t --by x,logm\n7,3\n8,4\n")
    with pytest.raises(InputError) as caught:
        jaxcamf.read_sample(path, age="nothing", mass="logm")
    assert "t --by x" in str(caught.value)
    with pytest.raises(InputError) as caught:
        jaxcamf.read_sample(path, age=1, mass=2, age_unit="log_yr", age_range=(9, 10))
    assert str(path) in str(caught.value)
    assert str(pickle.loads(pickle.dumps(caught.value))) == str(caught.value)


def test_a_suggested_command_is_a_call_that_works():
    table = {"logAge": [7.0, 8.0], "logMass": [3.0, 4.0]}
    with pytest.raises(InputError) as caught:
        jaxcamf.read_sample(table)
    call = str(caught.value).rpartition("Try: ")[2]
    with pytest.warns(JaxcamfWarning):
        assert len(eval(call, {"read_sample": jaxcamf.read_sample, "table": table})) == 2


def test_warnings_name_keywords_and_point_at_the_caller():
    with pytest.warns(JaxcamfWarning) as caught:
        jaxcamf.Posterior(jaxcamf.read_sample(TABLE, age="logt", mass="logm"), "kld")
    said = " ".join(str(warning.message) for warning in caught)
    assert "`age_error`" in said and "Completeness(mass_limit" in said and "--" not in said
    assert {warning.filename for warning in caught} == {__file__}
