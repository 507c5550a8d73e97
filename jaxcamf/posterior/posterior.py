"""A sample, a model, a prior and a likelihood, ready for any sampler."""

import inspect
import warnings
from collections.abc import Callable, Collection, Mapping
from dataclasses import replace
from numbers import Real
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.typing import ArrayLike

from jaxcamf.edits.stamps import is_edited, stamped
from jaxcamf.errors import InputError, JaxcamfWarning
from jaxcamf.likelihood.registry import LIKELIHOODS
from jaxcamf.model.camf import Model
from jaxcamf.model.stellar_evolution import SWITCHED_OFF
from jaxcamf.model.validation import check_mass_loss
from jaxcamf.options.places import explains_keywords
from jaxcamf.options.quantities import in_unit
from jaxcamf.parameters.grouping import Groups, base_name
from jaxcamf.parameters.parameter import Role
from jaxcamf.posterior import parts
from jaxcamf.posterior.allowances import Allowances
from jaxcamf.posterior.choices import PriorChoice
from jaxcamf.posterior.declared import model_constraints, model_parameters, refuse_age_parameters
from jaxcamf.posterior.derived import DERIVED
from jaxcamf.posterior.emcee_log_prob import EmceeLogProb
from jaxcamf.posterior.engine import Engine
from jaxcamf.posterior.group_prior import GroupPrior
from jaxcamf.posterior.group_target import are_many
from jaxcamf.posterior.likelihood_table import TableAxes
from jaxcamf.posterior.prior import Prior
from jaxcamf.posterior.target import CamfTarget
from jaxcamf.survey.age_counts import AgeCounts
from jaxcamf.survey.bursts import COUNT_RATIO
from jaxcamf.survey.coverage import covering, with_few_light_errors, with_masses_of
from jaxcamf.survey.groups import AnySample, GroupedSample
from jaxcamf.survey.planned import NOT_A_CATALOGUE, PlannedSurvey
from jaxcamf.survey.sample import Sample

Values = Mapping[str, Any] | ArrayLike


def current_engine(posterior: Any, thorough: bool = False) -> Engine:
    """The engine for the model as it is now. It is made again once a user has edited a component.

    Args:
        posterior: a `Posterior`, which keeps each of its arguments under the argument's name.
        thorough: as for `is_edited`.
    """
    if is_edited(vars(posterior)["engine"].model, thorough):
        # An edit can change the parameters and constraints, or break the law, so all is built and checked again.
        kind = type(posterior)
        arguments = {name: getattr(posterior, name) for name in inspect.signature(kind).parameters}
        vars(posterior).update(vars(kind(**arguments)))
    return vars(posterior)["engine"]


class CurrentEngine:
    """An attribute that gives `current_engine`."""

    def __get__(self, posterior: Any, owner: type | None = None) -> Engine:
        return self if posterior is None else current_engine(posterior)  # type: ignore[return-value]

    def __set__(self, posterior: Any, engine: Engine) -> None:
        vars(posterior)["engine"] = engine


@explains_keywords
class Posterior:
    """The posterior of a model's parameters, given a sample.

    Args:
        sample: from `read_sample` or `simulate`; or a mapping of names to samples, to fit those groups together.
        likelihood: `"poisson"`, or one of the paper's scores `"kld"`, `"chi2"` and `"ell"`.
        model: by default, that of Klos et al. (2025).
        priors: by parameter, a number to fix it at, a `Uniform`, a `Normal` or a NumPyro distribution. A name such as
            `"log_m_c[M31]"` is one group's value of a parameter that is `separate`.
        settings: of the likelihood: `outliers` and `bursts`, which are on by default, and `given_ages` for
            `poisson`; `scale` and `offset` for the scores.
        groups: which parameters differ between groups. By default all are shared but the rate.
        grid_refinement: how many times finer than the default the grid is on each axis.

    The methods that take parameters follow JAX's precision setting, and work under jit, grad and vmap.
    """

    engine = CurrentEngine()

    def __init__(
        self,
        sample: Sample | Mapping[str, Sample],
        likelihood: str = "poisson",
        *,
        model: Model | None = None,
        priors: Mapping[str, PriorChoice] | None = None,
        settings: Mapping[str, Any] | None = None,
        groups: Groups | None = None,
        grid_refinement: float = 1.0,
    ) -> None:
        given = sample if isinstance(sample, Sample) else GroupedSample.of(sample)
        self.likelihood, self.model, self.groups = likelihood, covering(model, given), groups
        _require_answers(given, likelihood)
        self._stamped = stamped(self.model)
        self.priors, self.grid_refinement = dict(priors or {}), float(grid_refinement)
        given = with_masses_of(self.model, with_few_light_errors(given))
        allowed = Allowances.of(given, likelihood, self.model, settings or {})
        if not isinstance(sample, Sample):
            allowed = self._affordable(allowed)
        prior = self._single_prior(allowed) if isinstance(sample, Sample) else self._group_prior(allowed)
        self.sample: Any = allowed.sample
        self.settings = allowed.settings
        self.priors |= dict(allowed.fixed)
        self._remarks = allowed.remarks
        names = [*(x.name for x in prior.declared), *dict(prior.fixed), *DERIVED]
        if clash := next((name for name in names if names.count(name) > 1), None):
            raise InputError(f"the parameter name {clash!r} is taken; choose another")
        if not prior.free:
            raise InputError("every parameter is fixed, so there is nothing to fit; use evaluate instead")
        single = prior.single if isinstance(prior, GroupPrior) else prior
        for wall in prior.walls:
            single.draw_values(1)
            message = f"With {wall.name} fixed, '{wall.text}' is a wall at which gradient samplers may diverge."
            warnings.warn(message, JaxcamfWarning, stacklevel=3)
        check_mass_loss(self.model, single.draw_values)
        if not AgeCounts.of(self.settings).measures_rate:
            refuse_age_parameters(self.model, single.names)
        _refuse_missing_quantity(self.sample, self.model, single.names, self.settings)
        kind = LIKELIHOODS[likelihood]
        self.engine = Engine(self.sample, self._stamped, prior, kind, self.settings, self.grid_refinement)
        # A grid that cannot be made is bad input, and so is reported now.
        _ = self.engine.grid

    def _single_prior(self, allowed: Allowances) -> Prior:
        if self.groups is not None:
            raise InputError("[groups] needs groups: pass --by, or a mapping of names to samples")
        preset = allowed.sample.survey.preset
        declared = model_parameters(self.model, preset)
        declared += LIKELIHOODS[self.likelihood].parameters(allowed.sample, allowed.settings)
        as_published = preset is not None or self.likelihood != "poisson"
        return Prior.build(declared, model_constraints(self._stamped, as_published), self.priors)

    def _affordable(self, allowed: Allowances) -> Allowances:
        """Many groups are sampled through a table of ln L, which every further parameter would multiply."""
        if not are_many(self._group_prior(allowed)):
            return allowed
        groups = self.groups or Groups()
        chosen = {*map(base_name, self.priors), *groups.varying}
        allowed = allowed.with_rates_integrated(chosen)
        prior = self._group_prior(allowed)
        if not are_many(prior) or prior.weighted:
            return allowed
        held = allowed.held(chosen)
        return held if TableAxes.of(self._group_prior(held)).is_affordable else allowed

    def _group_prior(self, allowed: Allowances) -> GroupPrior:
        if self.likelihood != "poisson":
            raise InputError(f"--by needs the poisson likelihood; {self.likelihood} is a score of one sample")
        surveys, groups = [sample.survey for sample in allowed.sample.values()], self.groups or Groups()
        preset = surveys[0].preset if len({survey.preset for survey in surveys}) == 1 else None
        added = LIKELIHOODS[self.likelihood].parameters(allowed.sample, allowed.settings)
        # A group's rate, and the error of its estimated area, are always its own.
        own = [x.name for x in added if x.role is Role.NUISANCE]
        own = [name for name in own if name not in groups.varying and not isinstance(self.priors.get(name), Real)]
        limits = {x.selection.completeness.mass_limit for x in surveys if x.selection.completeness}
        if len(limits) > 1 and "mass_limit" in {x.name for x in added} - set(groups.varying):
            raise InputError("mass_limit differs between the groups, so to fit it list it in separate or pooled")
        declared = [*model_parameters(self.model, preset), *added]
        groups = replace(groups, separate=(*groups.separate, *own))
        siblings = [x.name for x in self.model.mass_loss.parameters]
        constraints = model_constraints(self._stamped, all(survey.preset for survey in surveys))
        choices = self.priors | dict(allowed.fixed)
        return GroupPrior.build(declared, constraints, choices, groups, allowed.sample, siblings)

    def __repr__(self) -> str:
        return f"<Posterior of {len(self.names)} parameters: {self.likelihood} on {self.sample!r}>"

    def _vector(self, values: Any) -> Array:
        if _is_named(values):
            if missing := [name for name in self.names if name not in values]:
                raise InputError(f"no value is given for {', '.join(missing)}")
            values = [values[name] for name in self.names]
        vector = jnp.asarray(values, dtype=float)
        if vector.shape != (len(self.names),):
            raise InputError(f"expected one value for each of {', '.join(self.names)}, not shape {vector.shape}")
        return vector

    @property
    def names(self) -> tuple[str, ...]:
        """The free parameters, in the order of every vector."""
        return tuple(self.engine.prior.names)

    def _at(self, params: Any) -> tuple[CamfTarget, Any]:
        """The first arguments of the functions in `parts`."""
        return _in_views(self.engine.target), dict(params) if _is_named(params) else self._vector(params)

    def _require_poisson(self, what: str) -> None:
        if self.likelihood != "poisson":
            raise InputError(f"{what} needs the poisson likelihood; {self.likelihood} is a score")

    def _rates(self, beta: Any) -> Any:
        """By group."""
        self._require_poisson("beta")
        if not self.engine.age_counts.measures_rate:
            raise InputError("beta cannot be used with the ages given, since the counts then say nothing of a rate")
        groups = list(self.sample.members)
        per_area = next(iter(self.sample.members.values())).survey.per_area
        unit = "1 / (Myr kpc2)" if per_area else "1 / Myr"
        if beta is None:
            raise InputError("beta is needed: the formation rate, per Myr")
        if _is_named(beta):
            beta = dict(beta)
            if set(beta) != set(groups):
                raise InputError(f"beta needs a value for each of {', '.join(groups)}, not for {', '.join(beta)}")
            beta = jnp.array([in_unit(beta[group], unit, "beta") for group in groups])
        rates = in_unit(beta, unit, "beta")
        # Compiled code takes a plain number in a fraction of the time that making an array would.
        rates = float(rates) if isinstance(rates, Real) else jnp.asarray(rates, dtype=float)
        if np.shape(rates) not in ((), (len(groups),)):
            raise InputError(f"beta must be one number, or one for each group, not shape {np.shape(rates)}")
        return rates

    def log_prior(self, params: Values) -> Array:
        """ln of the prior, up to a constant, and −∞ outside it.

        Args:
            params: a vector in the order of `names`, or a mapping by name. A mapping may leave out the parameters
                that every fit adds, which then mean no bursts, no outliers and the limit as stated. Its derived
                quantities, `beta` among them, are not read, so a result's `best_fit` will do.
        """
        return parts.log_prior(*self._at(params))

    def log_likelihood(self, params: Values, beta: Values | None = None, pointwise: bool = False) -> Array:
        """ln L, whatever the prior allows.

        Args:
            params: as for `log_prior`.
            beta: the formation rate above the model's `lower_mass`, per Myr and kpc² or galaxy: one for all groups,
                or by group. ln L is then that of the whole Poisson process, Σ ln pᵢ + N ln Λ − Λ, where Λ is the
                `expected_count` and pᵢ the density of cluster i per dex². Under bursts it is the smooth rate, and
                takes the place of `log_count_ratio`. Left out, the rate is integrated out, and ln L is Σ ln pᵢ.
            pointwise: whether to give a term for each cluster in the window, in the sample's order. They sum to
                ln L, except under bursts: each is then the cluster's density given all the others.
        """
        rates = None if beta is None else self._rates(beta)
        if not pointwise:
            return parts.log_likelihood(*self._at(params), rates)
        self._require_poisson("pointwise")
        clusters = sum(int(member.inside.sum()) for member in self.sample.members.values())
        return parts.pointwise(*self._at(params), rates, clusters)

    def expected_count(self, params: Values, beta: Values) -> Array:
        """Λ, the number of clusters that the window should hold after errors and selection: by group, if there are any.

        It includes any outliers, and is the mean over any bursts.

        Args:
            params: as for `log_prior`.
            beta: as for `log_likelihood`.
        """
        rates = self._rates(beta)
        return parts.expected_count(*self._at(params), rates)

    def log_prob(self, theta: Values) -> Array:
        """`log_prior` + `log_likelihood` of physical parameters, which are as for the first."""
        return parts.log_prob(*self._at(theta), None)

    def log_density(self, u: ArrayLike) -> Array:
        """The log density of unconstrained parameters, Jacobian included."""
        return _log_density(_in_views(self.engine.target), self._vector(u))

    def constrain(self, u: ArrayLike) -> Array:
        """Unconstrained parameters to physical ones."""
        return self.engine.prior.constrain(self._vector(u))[0]

    def unconstrain(self, theta: ArrayLike) -> Array:
        """Physical parameters to unconstrained ones."""
        return self.engine.prior.unconstrain(self._vector(theta))

    def draw_prior(self, count: int, seed: int = 0) -> np.ndarray:
        """Independent draws of the physical parameters from the prior, one per row."""
        return self.engine.prior.draw(count, np.random.default_rng(seed))

    def emcee_log_prob(self) -> Callable[[np.ndarray], Any]:
        """`log_prob` for emcee: NumPy in and out, float64, and picklable.

        It takes one vector, a batch, or the values by name that emcee's `parameter_names` gives.
        """
        return EmceeLogProb(self.engine.target, self.names, posterior=self)

    def numpyro_model(self, beta: Values | None = None) -> dict[str, Any]:
        """A NumPyro model, with a sample site for each of `names`. It can be called inside a larger one.

        Args:
            beta: as for `log_likelihood`, such as a site of your own. `log_count_ratio` is then no site.

        Returns:
            Every parameter by name, the fixed ones too.
        """
        import numpyro

        from jaxcamf.posterior.numpyro_sites import sampled_sites

        skipped = () if beta is None else (COUNT_RATIO.name,)
        siblings = [x.name for x in self.model.mass_loss.parameters]
        values, of_sites = sampled_sites(self.engine.prior, siblings, skipped)
        rates = None if beta is None else self._rates(beta)
        numpyro.factor("catalogue", parts.log_prob(*self._at(values), rates) - of_sites)
        return parts.all_values(*self._at(values))


def _is_named(values: Any) -> bool:
    """A pandas Series is no `Mapping`, and would be read by position."""
    return hasattr(values, "keys")


def _in_views(target: CamfTarget) -> CamfTarget:
    """JAX remembers the precision in which a user's `jit` last held an array, and would give the next fit that one."""
    return jax.tree.map(lambda x: x.view() if isinstance(x, np.ndarray) else x, target)


_log_density = jax.jit(CamfTarget.log_density)


def _require_answers(sample: AnySample, likelihood: str) -> None:
    """The paper's scores keep their own assumptions, and so are only warned."""
    if any(isinstance(member, PlannedSurvey) for member in sample.members.values()):
        raise InputError(NOT_A_CATALOGUE)
    origins = [sample.provenance, *(member.provenance for member in sample.members.values())]
    questions = list(dict.fromkeys(question for origin in origins for question in origin.questions))
    if questions and likelihood == "poisson":
        raise InputError("\n".join(questions))
    for question in questions:
        warnings.warn(question, JaxcamfWarning, stacklevel=4)


def _refuse_missing_quantity(sample: AnySample, model: Model, free: Collection[str], settings: dict[str, Any]) -> None:
    """A stand-in for the ages or the masses is harmless only to a model that learns nothing from it."""
    lacking = {member.survey.lacks for member in sample.members.values()}
    as_it_is = model.stellar_evolution == SWITCHED_OFF and model.mass_loss.acts_by_age_alone
    if "age" in lacking and (not as_it_is or AgeCounts.of(settings).measures_rate):
        raise InputError("this table has no ages: name --age, or fit its masses alone with jaxcamf mass-function")
    fits_masses = any(parameter.name in free for parameter in model.initial_mass.parameters)
    if "mass" in lacking and (not as_it_is or fits_masses):
        raise InputError("this table has no masses: name --mass, or fit its ages alone with jaxcamf age-function")
