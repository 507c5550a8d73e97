"""A user's own law, which declares nothing, is treated as the same law built in."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import jaxcamf
from jaxcamf import InputError, Model, Parameter, Posterior
from jaxcamf.checks.degeneracy import check_degeneracy
from jaxcamf.checks.findings import Findings
from jaxcamf.model import formation, mass_loss
from jaxcamf.model.published import NAMES
from jaxcamf.parameters.parameter import Role
from jaxcamf.posterior.declared import model_parameters, shown_order
from jaxcamf.posterior.derived import log_lifetime


def undeclared(built_in):
    """The same formulas in a class of the user's."""
    base = jaxcamf.MassLoss if isinstance(built_in, jaxcamf.MassLoss) else jaxcamf.Formation
    members = {"parameters": built_in.parameters, "constraints": built_in.constraints}
    for name in ("rate", "bound_mass", "survival"):
        if hasattr(built_in, name):
            members[name] = lambda self, *args, name=name: getattr(built_in, name)(*args)
    return type("Own", (base,), members)()


@pytest.mark.parametrize(
    "law", [mass_loss.NoLoss(), mass_loss.MassIndependent(), mass_loss.MassDependent(), mass_loss.RelaxationAndTides()]
)
def test_trying_a_law_finds_what_it_declares(law):
    assert undeclared(law).acts_by_age_alone is law.acts_by_age_alone
    assert undeclared(law).disrupts_by_survival is law.disrupts_by_survival


@pytest.mark.parametrize("history", [formation.PowerLaw(), formation.Exponential(), formation.Piecewise()])
def test_an_own_history_gets_the_same_warning(history):
    draws = {x.name: np.random.default_rng(0).normal(size=50) for x in history.parameters}
    findings = Findings()
    check_degeneracy(findings, Model(formation=undeclared(history), mass_loss="none"), draws)
    assert bool(findings.warnings) is not history.describes_ages


def test_an_own_law_of_age_alone_is_refused_with_given_ages(galaxy):
    model = Model(mass_loss=undeclared(mass_loss.MassIndependent()))
    with pytest.raises(InputError, match="cannot measure alpha_mid, log_t_mid"):
        Posterior(galaxy, model=model, settings={"given_ages": True})


def test_an_own_half_life_is_found_while_jax_traces():
    model = Model(mass_loss=undeclared(mass_loss.MassIndependent()))
    found = jax.jit(lambda p: log_lifetime(model, p))({"alpha_mid": 0.5, "log_t_mid": 7.0})
    assert found == pytest.approx(np.log10(30), rel=1e-5)


def test_a_subclass_inherits_no_declaration_about_formulas_that_it_replaces():
    class Shrinking:
        def bound_mass(self, p, initial_mass, age):
            return initial_mass * jnp.exp(-age / 1e3)

    class Mixed(Shrinking, mass_loss.MassIndependent):
        pass

    class Fading(mass_loss.NoLoss):
        def survival(self, p, age):
            return jnp.exp(-age / 1e3)

    class Renamed(mass_loss.MassDependent):
        pass

    assert not Mixed().acts_by_age_alone
    assert not Mixed().is_monotonic
    assert Fading().disrupts_by_survival
    assert Renamed().is_monotonic


def test_priors_follow_the_survey_and_not_a_name():
    def priors(model, preset):
        return {x.name: x for x in model_parameters(model, preset)}

    mwsc, gaia, other = (priors(Model(), preset) for preset in ("mwsc", "gaia", None))
    assert all(gaia[name].sd == 2 * mwsc[name].sd == 2 * other[name].sd for name in NAMES)
    assert [x["log_m_s"].high for x in (mwsc, gaia, other)] == [6, 6, 8]
    assert priors(Model(mass_loss=undeclared(mass_loss.RelaxationAndTides())), "gaia") == gaia

    class Namesake(formation.Constant):
        parameters = (Parameter("a1", 0, 1, 0.5, 0.1),)

    assert priors(Model(formation=Namesake(), mass_loss="none"), "gaia")["a1"].sd == 0.1


def test_the_published_parameters_are_shown_in_the_published_order():
    assert shown_order(Model(formation="exponential"), ()) == ["cfr_growth", *NAMES]


def test_a_role_may_be_a_string():
    assert Parameter("x", 0, 1, role="scatter").role is Role.SCATTER
    with pytest.raises(InputError, match="role of x"):
        Parameter("x", 0, 1, role="scater")
