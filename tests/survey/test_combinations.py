"""Every pair of options agrees with one plain sum and survives simulating, saving and loading; or is refused."""

import json
import re
from dataclasses import replace
from itertools import combinations

import jax
import numpy as np
import pytest
from scipy.special import expit
from scipy.stats import exponnorm

import jaxcamf
from jaxcamf.result.stored_sample import from_arrays, to_datasets
from jaxcamf.survey.conflicts import REFUSALS
from jaxcamf.survey.light import KNOTS
from jaxcamf.survey.stored import survey_to_dict
from tests import cases
from tests.plain_sums import PlainSum, nowhere

pytestmark = pytest.mark.filterwarnings("ignore::jaxcamf.JaxcamfWarning")

MEASUREMENTS = ("varied_errors", "trend", "correlation", "age_cells", "rounded_masses", "samples")
LIMITS = ("fading", "true_limit", "own_limits", "fitted_rolloff")
SELECTIONS = ("area_column", *LIMITS, "function", "injections", "magnitude", "possible_rolloff")
SETTINGS = ("bursts", "given_ages", "outliers")
KINDS = (*MEASUREMENTS, *SELECTIONS, *SETTINGS, "groups")

COVER_A_ROLLOFF = {"area_column", "fitted_rolloff", "function", "injections"}

# What the message must name.
REFUSED = {
    ("correlation", "samples"): ("correlation", "samples"),
    ("area_column", "function"): ("area", "function"),
    ("area_column", "injections"): ("area", "injections"),
    **{(kind, "injections"): ("completeness", "injections") for kind in (*LIMITS, "function")},
    ("injections", "bursts"): ("injections", "bursts"),
    ("injections", "given_ages"): ("injections", "given.ages"),
    ("injections", "groups"): ("injections", "group"),
    ("correlation", "magnitude"): ("correlation", "magnitude"),
    ("samples", "magnitude"): ("samples", "magnitude"),
    ("true_limit", "magnitude"): ("true values", "magnitude"),
    ("own_limits", "magnitude"): ("each cluster", "magnitude"),
    ("injections", "magnitude"): ("injections", "magnitude"),
    ("bursts", "given_ages"): ("bursts", "given.ages"),
}

MODEL = jaxcamf.Model(initial_mass="schechter", mass_loss="mass-dependent", stellar_evolution=(1,), lower_mass=1)
VALUES = {
    "alpha": (-2.0, -1.7, -2.2),
    "log_m_c": (5.3, 4.9, 5.8),
    "gamma": (0.62, 0.5, 0.7),
    "log_t0": (6.0, 6.1, 5.9),
    "mass_limit": (3.5, 3.45, 3.55),
    "rolloff": (0.15, 0.2, 0.12),
    "rolloff_midpoint": (-0.6, 0.1, -0.1),
    "log_rolloff_width": (-1.0, -0.8, -1.2),
    "area_1": (0.0, 1.0, -1.0),
    "area_2": (0.0, -1.0, 0.5),
    "light_1": (0.0, 1.0, -1.5),
    "light_2": (0.0, -1.5, 1.0),
    "light_3": (0.0, 1.0, 1.0),
    "log_outlier_share": (-1.5, -1.2, -2.0),
    "burst_scatter": (0.3, 0.1, 0.5),
    "history_scatter": (0.3, 0.6, 0.1),
    "burst_length": (0.2, 0.45, 0.0),
    "log_count_ratio": (0.0, 0.1, -0.1),
}
POINTS = [{name: values[i] for name, values in VALUES.items()} for i in range(3)]
COUNT = 120
AGES = (7.0, 8.6)
MASSES = (3.0, 5.8)
DRAWS = 30

# Six classes of cluster: more than any circumstance has nodes, and few enough that each can have its own V.
AGE_RATIOS = np.array([0.7, 1.3, 1.0, 0.8, 1.5, 1.1])
MASS_RATIOS = np.array([1.6, 0.6, 0.9, 1.2, 0.75, 1.4])
CORRELATIONS = np.array([0.2, 0.6, 0.4, 0.7, 0.3, 0.5])
OWN_LIMITS = np.array([3.42, 3.25, 3.78, 3.33, 3.64, 3.57])


def smooth_share(log_age, log_mass):
    return expit((log_mass - 3.3 - 0.3 * (log_age - 7.8)) / 0.25)


def share_bright_enough(fields, log_age, log_mass, raised):
    """`fields` are those of the scatter of the light, at its knots. The limit is `raised` by so many dex."""
    centre, *logarithms, dimming = (np.interp(log_age, KNOTS, x) for x in np.reshape(fields, (6, -1)))
    dust, width, luck, most_luck = np.exp(logarithms)
    dust = dust / (1 + dust / 0.8)
    variance = 1 / (10 ** (log_mass - 3) / luck**2 + 1 / most_luck**2)
    width = np.sqrt(width**2 + variance + 0.01**2)
    return exponnorm.cdf(log_mass - raised, dust / width, centre + dimming * variance, width)


class Case:
    """A catalogue with some kinds of option, and its description for the plain sum."""

    def __init__(self, *kinds):
        self.kinds = set(kinds)
        self.rng = np.random.default_rng(0)
        self.settings = cases.PLAIN | dict.fromkeys(self.kinds & set(SETTINGS), True)
        self.may_roll_off = "possible_rolloff" in kinds and not self.kinds & COVER_A_ROLLOFF
        classes = np.arange(COUNT) % 6
        self.age_ratio = AGE_RATIOS[classes] if "varied_errors" in kinds else np.ones(COUNT)
        self.mass_ratio = MASS_RATIOS[classes] if "varied_errors" in kinds else np.ones(COUNT)
        self.correlation = CORRELATIONS[classes] if "correlation" in kinds else np.zeros(COUNT)
        self.own_limit = OWN_LIMITS[classes] if "own_limits" in kinds else np.full(COUNT, 3.5)
        self.fade_slope = 0.4 if "fading" in kinds else 0.0
        self.has_limit = bool(self.kinds & set(LIMITS)) or not self.kinds & {"function", "injections"}
        # A function beside a limit on true values is that limit. Beside any other limit it is the area.
        self.true_function = self.kinds == {"true_limit", "function"}
        self.table = self._table()
        self.draws = self._draws()
        self.injections = self._injections()
        if "magnitude" in kinds:
            self._add_magnitudes(
                OWN_LIMITS[classes] if self.kinds & {"varied_errors", "given_ages"} else self.own_limit
            )

    def _add_magnitudes(self, limits):
        """The limit in magnitude crosses that in mass. Beside some kinds it differs between clusters too."""
        table = self.table
        self.own_limit = limits
        table["faintest"] = 23 - (limits - 3.5)
        scatter = self.rng.exponential(0.3, COUNT) + self.rng.normal(0, 0.15, COUNT)
        table["V"] = 23 - 2.5 * (table["log_mass"] - 3.2 - 0.35 * (table["log_age"] - 7)) + scatter

    def limit(self, log_age, own):
        return (own if "own_limits" in self.kinds else 3.5) + self.fade_slope * np.maximum(log_age - 7.5, 0)

    def _table(self):
        log_age = self.rng.uniform(*AGES, COUNT)
        log_mass = self.limit(log_age, self.own_limit) - 0.05 + self.rng.exponential(0.4, COUNT).clip(max=1.4)
        if "age_cells" in self.kinds:
            log_age = np.round(log_age * 5) / 5
        if "rounded_masses" in self.kinds:
            log_mass = np.round(log_mass, 1)
        age_trend = mass_trend = 1.0
        if "trend" in self.kinds:
            age_trend = 1.8 ** (log_age - 7.8)
            mass_trend = 1.8 ** (log_age - 7.8) * 0.5 ** (log_mass - 3.8)
        return {
            "name": np.arange(COUNT).astype(str),
            "log_age": log_age,
            "log_mass": log_mass,
            "log_age_error": 0.14 * self.age_ratio * age_trend,
            "log_mass_error": 0.14 * self.mass_ratio * mass_trend,
            "rho": self.correlation,
            "limit": self.own_limit,
            "reach": 10 ** (0.4 * (log_mass - 3) + self.rng.normal(0, 0.15, COUNT)),
            "galaxy": np.where(np.arange(COUNT) < 78, "large", "small"),
        }

    def _draws(self):
        """By quantity, cluster and draw. Their moments are exactly the table's."""
        deviates = self.rng.standard_normal((COUNT, DRAWS, 2))
        deviates = np.linalg.qr(deviates - deviates.mean(axis=1, keepdims=True))[0] * np.sqrt(DRAWS - 1)
        names = enumerate(("log_age", "log_mass"))
        return [self.table[x][:, None] + self.table[f"{x}_error"][:, None] * deviates[..., i] for i, x in names]

    def _injections(self):
        log_age = self.rng.uniform(6, 9.6, 4000)
        log_mass = self.rng.uniform(2.4, 6.4, 4000)
        age, mass = self.rng.normal([log_age, log_mass], 0.14)
        inside = (age > AGES[0]) & (age < AGES[1]) & (mass > MASSES[0]) & (mass < MASSES[1])
        found = inside & (self.rng.random(4000) < smooth_share(age, mass))
        return {"log_age": log_age, "log_mass": log_mass, "found": 1 * found, "log_prior": np.full(4000, -np.log(14.4))}

    def _completeness(self):
        fields = {"mass_limit": "limit" if "own_limits" in self.kinds else 3.5}
        if "fitted_rolloff" in self.kinds:
            fields |= {
                "rolloff": 0.15,
                "fit": ("rolloff",) if "own_limits" in self.kinds else ("rolloff", "mass_limit"),
            }
        if "true_limit" in self.kinds:
            fields["on"] = "true"
        return jaxcamf.Completeness(**fields, fade_slope=self.fade_slope, fade_age=7.5)

    def read(self):
        draws = {"name": np.repeat(self.table["name"], DRAWS)}
        draws |= {"log_age": self.draws[0].ravel(), "log_mass": self.draws[1].ravel()}
        by_kind = {
            "correlation": {"error_correlation": "rho"},
            "samples": {"samples": draws},
            "area_column": {"area": "reach"},
            "function": {"area" if self.has_limit else "completeness": smooth_share},
            "injections": {"injections": self.injections},
            "groups": {"by": "galaxy"},
            "magnitude": {"magnitude": "V", "magnitude_limit": "faintest"},
        }
        options = {"completeness": self._completeness()} if self.has_limit else {}
        if self.true_function:
            options = {"completeness": smooth_share, "selection_on": "true"}
        else:
            options |= {key: value for kind in self.kinds for key, value in by_kind.get(kind, {}).items()}
        if not self.kinds & {"possible_rolloff", "fitted_rolloff"}:
            options["rolloff"] = 0
        sample = jaxcamf.read_sample(self.table, age_range=AGES, mass_range=MASSES, **options)
        if "magnitude" in self.kinds:
            sample = jaxcamf.read_sample(self._with_whole_errors(sample), age_range=AGES, mass_range=MASSES, **options)
        members = {name: self._on_its_trend(member) for name, member in sample.members.items()}
        return replace(sample, members=members) if "groups" in self.kinds else members[""]

    def _with_whole_errors(self, sample):
        """The table with mass errors that hold the age's part too, so that what is left is that of the classes."""
        errors = self.table["log_mass_error"].copy()
        for member in sample.members.values():
            rows = member.name.astype(int)
            curve = member.selection.mass_to_light
            ends = curve(member.log_age + member.log_age_error), curve(member.log_age - member.log_age_error)
            errors[rows] = np.hypot(errors[rows], (ends[0] - ends[1]) / 2)
        return self.table | {"log_mass_error": errors}

    def _light(self, sample):
        """The completeness under the limit in magnitude, and its cut."""
        limit = sample.selection.limit
        usual = np.median(self.own_limit)

        def least(log_age, own):
            return np.interp(log_age, KNOTS, limit.cuts) + 0.4 * (own - usual)

        def share(p, log_age, log_mass, own):
            place = log_age, np.maximum(log_mass, least(log_age, own)), 0.4 * (own - usual)
            stated = share_bright_enough(limit.scatter, *place)
            if p is None:
                return stated
            change = np.array([p["light_1"], p["light_2"], p["light_3"]]) @ np.reshape(limit.errors, (3, -1))
            return stated * (share_bright_enough(limit.scatter + 1e-4 * change, *place) / stated) ** 1e4

        return share, least

    def _on_its_trend(self, sample):
        """With errors whose ratios to the trend that was found are those of the classes."""
        errors = sample.survey.scatter
        assert errors.has_trend == ("trend" in self.kinds)
        if not errors.has_trend:
            return sample
        own = self._circumstances(sample)
        age, mass = errors.widths(own[:, 0], own[:, 1], sample.log_age, sample.log_mass)
        trended = errors.scaled_to(sample.log_age, sample.log_mass, age, mass)
        wider = {}
        for name, ratios in (("age_trend", own[:, 0]), ("mass_trend", own[:, 1])):
            if (trend := getattr(trended, name)) is not None:
                widths = ratios * trend(sample.log_age, sample.log_mass)
                wider[name] = replace(trend, widest=max(trend.widest, widths.max()))
        trended = replace(trended, correlation=errors.correlation, **wider)
        age, mass = trended.widths(own[:, 0], own[:, 1], sample.log_age, sample.log_mass)
        return replace(sample, log_age_error=age, log_mass_error=mass, survey=replace(sample.survey, trended=trended))

    def _circumstances(self, sample):
        errors = sample.survey.scatter
        age = self.age_ratio * (1 if errors.age_trend else 0.14)
        mass = self.mass_ratio * (1 if errors.mass_trend else 0.14)
        return np.column_stack([age, mass, self.correlation, self.own_limit])[sample.name.astype(int)]

    def _rolloff(self, p, log_age, log_mass, own):
        p = p or POINTS[0]
        limit = self.limit(log_age, own) + (0 if "own_limits" in self.kinds else p["mass_limit"] - 3.5)
        return expit((log_mass - limit) / p["rolloff"])

    def _selection(self, sample):
        """What is estimated from the catalogue, an area or the share of injections found, is taken as it was."""
        on_true = "true_limit" in self.kinds
        rolls_off = "fitted_rolloff" in self.kinds

        def measured(p, log_age, log_mass, own):
            share = self._rolloff(p, log_age, log_mass, own) if rolls_off and not on_true else 1.0
            if self.may_roll_off and p is not None and p["rolloff_midpoint"] > -0.4:
                least = self.limit(log_age, own)
                if "magnitude" in self.kinds:
                    least = np.maximum(least, self._light(sample)[1](log_age, own))
                above = log_mass - least
                share = expit((above - p["rolloff_midpoint"]) / 10 ** p["log_rolloff_width"])
            if "function" in self.kinds and not on_true:
                share = share * smooth_share(log_age, log_mass)
            if "magnitude" in self.kinds:
                share = share * self._light(sample)[0](p, log_age, log_mass, own)
            if "area_column" in self.kinds and p is not None:
                modes = sample.area_fit.modes(*np.broadcast_arrays(log_age, log_mass))
                error = p["area_1"] * modes[0] + p["area_2"] * modes[1]
                share = share * sample.effective_area(log_age, log_mass) * np.exp(error)
            return share

        def true(p, log_age, log_mass, own):
            if self.true_function:
                return smooth_share(log_age, log_mass)
            return self._rolloff(p, log_age, log_mass, own) if rolls_off and on_true else 1.0

        def findable(p, log_age, log_mass, own):
            if "injections" in self.kinds:
                return sample.effective_area(log_age, log_mass)
            return measured(None, log_age, log_mass, own) * true(None, log_age, log_mass, own)

        parts = {"measured": measured, "true": true, "findable": findable}
        if self.has_limit and not rolls_off and not self.true_function:
            parts["least_true" if on_true else "least_measured"] = self.limit
        if "magnitude" in self.kinds:
            of_mass = parts.get("least_measured", nowhere)
            parts["least_measured"] = lambda *place: np.maximum(of_mass(*place), self._light(sample)[1](*place))
            parts["mass_to_light"] = sample.selection.mass_to_light
        if "injections" in self.kinds:
            found = self.injections["found"] * 14.4 / 4000
            parts["injections"] = self.injections["log_age"], self.injections["log_mass"], found
        return parts

    def plain_sum(self, sample):
        rows = sample.name.astype(int)
        parts = self._selection(sample)
        parts |= {"age_edges": np.linspace(*AGES, 17), "mass_span": MASSES}
        if "age_cells" in self.kinds:
            parts |= {"age_edges": np.linspace(AGES[0] - 0.1, AGES[1] + 0.1, 10), "age_step": 0.2}
        if "rounded_masses" in self.kinds:
            parts |= {"mass_span": (MASSES[0] - 0.05, MASSES[1] + 0.05), "mass_step": 0.1}
        if "samples" in self.kinds:
            parts["draws"] = self.draws[0][rows], self.draws[1][rows], np.full((len(rows), DRAWS), 1 / DRAWS)
        trends = sample.survey.scatter.age_trend, sample.survey.scatter.mass_trend
        place = self.table["log_age"][rows], self.table["log_mass"][rows]
        return PlainSum(*place, self._circumstances(sample), trends=trends, **parts)

    def expected(self, sample):
        counts = {name: name in self.kinds for name in ("bursts", "given_ages")}
        points = POINTS if "outliers" in self.kinds else [p | {"log_outlier_share": -np.inf} for p in POINTS]
        return sum(self.plain_sum(x).log_likelihood(points, **counts) for x in sample.members.values())


@jax.jit(compiler_options={"xla_backend_optimization_level": 0})
def log_likelihood(target, theta):
    return target.evaluate(target.prior.values(theta)).log_likelihood


def ours(posterior):
    thetas = [[p.get(name.split("[")[0], 0.0) for name in posterior.names] for p in POINTS]
    with jax.enable_x64(True):
        return np.array([log_likelihood(posterior.engine.target, np.array(theta)) for theta in thetas])


def through_a_result(sample):
    datasets = to_datasets(sample)
    about = {key: json.loads(text) for key, text in datasets["observed_data"].attrs.items()}
    arrays = {group: {name: x.values for name, x in dataset.items()} for group, dataset in datasets.items()}
    return from_arrays(about, arrays["observed_data"], arrays.get("constant_data", {}))


def assert_same(first, second):
    assert list(first.members) == list(second.members)
    for a, b in zip(first.members.values(), second.members.values(), strict=True):
        assert survey_to_dict(a.survey) == survey_to_dict(b.survey)
        assert a.features == b.features
        assert a.columns.keys() == b.columns.keys()
        arrays = []
        for x in (a, b):
            share = x.selection.findable(x.log_age, x.log_mass, own=x.mass_limit) * x.effective_area(
                x.log_age, x.log_mass
            )
            arrays.append([*x.columns.values(), *(x.samples or ()), *(x.selection.injections or ()), share])
        for one, other in zip(*arrays, strict=True):
            np.testing.assert_allclose(one, other, rtol=1e-6, atol=1e-9)


@pytest.mark.statistical
@pytest.mark.long
@pytest.mark.parametrize("pair", list(combinations(KINDS, 2)), ids="+".join)
def test_a_pair(pair, tmp_path):
    case = Case(*pair)
    if pair in REFUSED:
        with pytest.raises(jaxcamf.InputError) as refusal:
            jaxcamf.Posterior(case.read(), model=MODEL, settings=case.settings)
        assert all(re.search(word, str(refusal.value)) for word in REFUSED[pair])
        return

    sample = case.read()
    posterior = jaxcamf.Posterior(sample, model=MODEL, settings=case.settings)
    assert ("rolloff_midpoint" in posterior.names) == case.may_roll_off
    found = ours(posterior)
    expected = case.expected(sample)
    assert np.ptp(expected) > 0.5
    np.testing.assert_allclose(found - found[0], expected - expected[0], atol=0.05)

    truth = {parameter.name: POINTS[0][parameter.name] for parameter in MODEL.parameters}
    synthetic = jaxcamf.simulate(truth, sample, model=MODEL, n=150)
    assert abs(synthetic.size - 150) < 4.5 * np.sqrt(150)
    for made, template in zip(synthetic.members.values(), sample.members.values(), strict=True):
        assert made.features == template.features
        assert made.inside.all()
    jaxcamf.write_sample(synthetic, tmp_path / "synthetic.csv")
    assert_same(synthetic, jaxcamf.read_sample(tmp_path / "synthetic.csv"))
    assert_same(synthetic, through_a_result(synthetic))


def test_the_manual_lists_every_declared_refusal():
    text = (cases.ROOT / "docs" / "selection.md").read_text(encoding="utf-8")
    table = text.split("## What cannot be combined")[1].split("\n## ")[0].replace("`", "")
    rows = re.findall(r"^\| (.+?) \| (.+?) \| (.+?) \|$", table, re.MULTILINE)[1:]
    listed = {tuple(cell.lower() for cell in row) for row in rows}
    assert listed == {(first.lower(), second.lower(), why.lower()) for (first, second), why in REFUSALS.items()}
