"""A keyword in the wrong place is told where it belongs."""

import inspect
import pickle
from dataclasses import dataclass, replace

import pytest

import jaxcamf
from jaxcamf import InputError
from jaxcamf.options.places import explains_keywords


@explains_keywords
@dataclass(frozen=True)
class Limit:
    mass_limit: float


@explains_keywords
def analyse(sample, *, settings=None, **options):
    return options


@pytest.mark.parametrize(
    ("keyword", "place"),
    [
        ("mass_limit", "read_sample(completeness=Completeness(mass_limit=...))"),
        ("bursts", "Posterior(settings=dict(bursts=...))"),
        ("mass_loss", "Posterior(model=Model(mass_loss=...))"),
        ("knots", "Model(formation=Piecewise(knots=...))"),
        ("priors", "Posterior(priors=...)"),
        ("ess", "fit(ess=...)"),
        ("on", "read_sample(selection_on=...)"),
        ("no_age_grid", "read_sample(age_grid=False)"),
    ],
)
def test_read_sample_says_where_a_keyword_belongs(keyword, place):
    with pytest.raises(InputError) as caught:
        jaxcamf.read_sample("demo", **{keyword: 1})
    assert str(caught.value) == f"read_sample takes no {keyword!r}; it belongs in {place}"


def test_a_function_is_told_of_its_own_keyword_that_holds_the_option():
    assert analyse(None, ess=10, progress=False) == {"ess": 10, "progress": False}
    with pytest.raises(InputError, match=r"analyse\(settings=dict\(outliers="):
        analyse(None, outliers=True)
    with pytest.raises(InputError, match=r"belongs in read_sample\(age_range="):
        analyse(None, age_range=(7, 8))


def test_a_class_stays_itself():
    assert list(inspect.signature(Limit).parameters) == ["mass_limit"]
    assert replace(Limit(3), mass_limit=4) == Limit(4)
    with pytest.raises(TypeError, match="unknown keyword of Limit 'mass_limt'; choose from mass_limit") as caught:
        Limit(mass_limt=3)
    assert isinstance(pickle.loads(pickle.dumps(caught.value)), InputError)
