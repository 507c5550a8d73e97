"""Named galaxies and surveys for the simulator in `tests.causes`, each with what its author would tell a fit.

In `RIGHT` the author's assumptions hold, in `STRAINED` they nearly do, and in `WRONG` the author is mistaken.
In `NATURAL` the galaxy and the survey are as untidy as real ones, and the author says only what authors usually know.
"""

from dataclasses import asdict, dataclass, field, replace

from tests.causes import (
    FSPS,
    Births,
    Causes,
    Cuts,
    Disruption,
    Errors,
    Evaporation,
    Formation,
    Light,
    MagnitudeLimit,
    MassLimit,
    Misdating,
    NoLoss,
    Pipeline,
    Sampling,
    Strays,
    rate_above,
    simulate,
)


@dataclass(frozen=True)
class Scenario:
    """What is so, and what the fit is told.

    Args:
        causes: what is so.
        command: "fit", "mass_function" or "age_function".
        quantities: the names, as jaxcamf has them, of what the fit should recover.
        read: keywords of `jaxcamf.read_sample`.
        completeness: keywords of `jaxcamf.Completeness`, or None.
        model: keywords of `jaxcamf.Model`, for "fit".
        settings: of the likelihood, such as {"bursts": True}.
        form: for "mass_function", which of "power_law" and "schechter" holds the truth.
        n: about how many clusters are published.
    """

    causes: Causes
    command: str
    quantities: tuple[str, ...]
    read: dict
    completeness: dict | None
    model: dict = field(default_factory=dict)
    settings: dict = field(default_factory=dict)
    form: str | None = None
    n: int = 1000

    def table(self, seed):
        """Return the published table for a seed, as a dict of arrays."""
        table, _ = simulate(self.causes, self.n, seed)
        return table

    @property
    def truths(self):
        """The true value of each quantity, by name. They are the same for every seed."""
        least_log_mass, _ = self.read["mass_range"]
        known = asdict(self.causes.formation) | asdict(self.causes.births) | asdict(self.causes.loss)
        known["rate_above_limit"] = rate_above(self.causes, least_log_mass, self.n)
        return {name: known[name] for name in self.quantities}

    def with_causes(self, **causes):
        """Return this scenario with some fields of its causes replaced."""
        return replace(self, causes=replace(self.causes, **causes))

    def with_read(self, **keywords):
        """Return this scenario with more, or other, keywords for `read_sample`."""
        return replace(self, read=self.read | keywords)

    def with_fields(self, **fields):
        """Return this scenario with some of its own fields replaced."""
        return replace(self, **fields)


READ = {
    "age": "log_age",
    "mass": "log_mass",
    "age_unit": "log_yr",
    "mass_unit": "log_msun",
    "age_error": "e_log_age",
    "mass_error": "e_log_mass",
    "age_error_unit": "dex",
    "mass_error_unit": "dex",
    "age_range": (6.5, 9.5),
    "mass_range": (3.5, 7.0),
}

# Four plain scenarios. All errors are 0.15 dex, and the author cuts the measured log masses at 3.5.
EVAPORATING = Scenario(
    causes=Causes(
        births=Births(alpha=-2.0, log_m_c=5.3, lower_mass=100.0),
        loss=Evaporation(gamma=0.62, log_t0=6.0),
        stellar_evolution=True,
    ),
    command="fit",
    quantities=("alpha", "log_m_c", "gamma", "log_t0", "rate_above_limit"),
    read=READ,
    completeness={"mass_limit": 3.5},
    model={"initial_mass": "schechter", "mass_loss": "mass-dependent", "lower_mass": 100.0},
)
DISRUPTING = EVAPORATING.with_causes(loss=Disruption(alpha_mid=0.9, log_t_mid=8.0)).with_fields(
    quantities=("alpha", "log_m_c", "alpha_mid", "log_t_mid", "rate_above_limit"),
    model=EVAPORATING.model | {"mass_loss": "mass-independent"},
)
SCHECHTER = Scenario(
    causes=Causes(births=Births(alpha=-2.0, log_m_c=5.0)),
    command="mass_function",
    quantities=("alpha", "log_m_c"),
    read=READ,
    completeness={"mass_limit": 3.5},
    form="schechter",
)
POWER_LAW = (
    SCHECHTER.with_causes(births=Births(alpha=-2.0))
    .with_read(mass_range=(3.5, 8.5))
    .with_fields(quantities=("alpha",), form="power_law")
)

# Two that are limited in brightness, with no loss, dust of 0.3 mag and tables of birth masses.
MAGNITUDE = Scenario(
    causes=Causes(
        formation=Formation(slope=-0.4),
        light=Light(extinction=0.3, distance_modulus=30.0),
        pipeline=Pipeline(age=Errors(0.2), mass=Errors(0.05), photometric=True),
        detection=MagnitudeLimit(24.5, rolloff=0.1),
        cuts=Cuts(age_range=(7.0, 9.0), mass=None, magnitude=23.5),
    ),
    command="age_function",
    quantities=("alpha", "slope"),
    read=READ | {"age_range": (7.0, 9.0), "mass_range": (2.0, 8.5), "magnitude": "magnitude", "magnitude_limit": 23.5},
    completeness=None,
    n=1300,
)
# This fit is given no magnitudes, and must assume a fading curve and a law of dust. So the galaxy has those.
ABSOLUTE_MAGNITUDE = MAGNITUDE.with_causes(
    light=Light(extinction=0.3, curve=FSPS),
    pipeline=Pipeline(age=Errors(0.2), mass=Errors(0.1)),
    detection=MagnitudeLimit(-6.5),
    cuts=Cuts(age_range=(7.0, 9.0), mass=None),
).with_fields(
    read=READ | {"age_range": (7.0, 9.0), "mass_range": (2.0, 8.5), "magnitude_limit": -6.5, "extinction": 0.3}
)

VARIED_ERRORS = Pipeline(mass=Errors(0.2, scatter=0.25))
ERRORS_FALL_WITH_MASS = Pipeline(mass=Errors(0.25, mass_slope=-0.3))
GROWING = Errors(0.2, age_slope=0.2)  # From 0.1 dex at the window's young end to 0.4 dex at its old one.
LEVELLING = Errors(0.2, age_slope=0.3, ceiling=0.4)
BURSTS = Formation(burst_scatter=0.5)
OWN_LIMITS = Cuts(mass=MassLimit(3.5, spread=0.3))

RIGHT = {
    "equal_errors": EVAPORATING,
    "varied_errors": SCHECHTER.with_causes(pipeline=VARIED_ERRORS),
    "growing_errors": DISRUPTING.with_causes(
        births=Births(alpha=-2.1, log_m_c=5.4, lower_mass=100.0),
        pipeline=Pipeline(age=replace(GROWING, scatter=0.15), mass=replace(GROWING, scatter=0.15), related_widths=0.5),
    ),
    # Errors of 1 dex are so much likelier to cross the limit that they make up about one row in 40.
    "wide_bounds": SCHECHTER.with_causes(
        births=Births(alpha=-2.0, log_m_c=4.3),
        pipeline=Pipeline(mass=Errors(0.1, wide_share=0.0012, wide_factor=10.0)),
    ).with_read(mass_error=("log_mass_lower", "log_mass_upper"), mass_error_form="bounds", mass_error_unit=None),
    "correlated_errors": EVAPORATING.with_causes(
        pipeline=Pipeline(
            age=Errors(0.2, scatter=0.15),
            mass=Errors(0.2, scatter=0.15),
            related_widths=0.7,
            correlation=0.5,
            correlation_spread=0.4,
        )
    ).with_read(error_correlation="correlation"),
    "true_limit": SCHECHTER.with_causes(
        pipeline=VARIED_ERRORS, detection=MassLimit(3.5), cuts=Cuts(mass=MassLimit(2.0))
    )
    .with_read(mass_range=(2.0, 7.0))
    .with_fields(completeness={"mass_limit": 3.5, "on": "true"}),
    "own_limits": SCHECHTER.with_causes(pipeline=VARIED_ERRORS, cuts=OWN_LIMITS)
    .with_read(mass_range=(3.2, 7.0))
    .with_fields(completeness={"mass_limit": "mass_limit"}),
    "bursts": DISRUPTING.with_causes(formation=BURSTS).with_fields(settings={"bursts": True}),
    "bursts_own_limits": DISRUPTING.with_causes(formation=BURSTS, cuts=OWN_LIMITS)
    .with_read(mass_range=(3.2, 7.0))
    .with_fields(completeness={"mass_limit": "mass_limit"}, settings={"bursts": True}),
    "given_all_ages": EVAPORATING.with_fields(
        quantities=("alpha", "log_m_c", "gamma", "log_t0"), settings={"given_ages": True}
    ),
    # A bias of the likelihood would grow with the catalogue, and one that comes from the prior shrinks.
    "given_all_ages_large": EVAPORATING.with_fields(
        quantities=("alpha", "log_m_c", "gamma", "log_t0"), settings={"given_ages": True}, n=8000
    ),
    # One decade of age is where false peaks arise. It leaves α, γ and t₀ on a ridge, along which the prior decides.
    "given_ages": EVAPORATING.with_causes(cuts=Cuts(age_range=(8.0, 9.0)))
    .with_read(age_range=(8.0, 9.0))
    .with_fields(quantities=("alpha", "log_m_c", "gamma", "log_t0"), settings={"given_ages": True}),
    # The errors double over the first dex below the limit, and then level off, as the fit takes them to.
    "trend_below_limit": EVAPORATING.with_causes(
        pipeline=Pipeline(mass=replace(ERRORS_FALL_WITH_MASS.mass, ceiling=0.5))
    ),
    "weak_trend": SCHECHTER.with_causes(pipeline=Pipeline(mass=Errors(0.25, mass_slope=-0.12))),
    # Both errors stop growing at 1 Gyr, half a dex before the window ends.
    "levelling_trend": DISRUPTING.with_causes(
        births=Births(alpha=-2.1, log_m_c=5.4, lower_mass=100.0),
        pipeline=Pipeline(age=LEVELLING, mass=LEVELLING),
    ),
    "fading_limit": POWER_LAW.with_causes(
        formation=Formation(slope=-1.0),
        pipeline=Pipeline(age=Errors(0.2), mass=Errors(0.1)),
        detection=MassLimit(3.0, fade_slope=0.7, fade_age=7.0),
        cuts=Cuts(age_range=(7.0, 9.0), mass=None),
    )
    .with_read(age_range=(7.0, 9.0), mass_range=(2.0, 8.5))
    .with_fields(completeness={"mass_limit": 3.0, "fade_slope": 0.7, "fade_age": 7.0, "on": "true"}),
    "rounded_masses": POWER_LAW.with_causes(pipeline=Pipeline(mass=Errors(0.1, step=0.1))),
    # A fit counts the rate above the least of the limits, if the window starts lower. So it starts there.
    "all_at_once": DISRUPTING.with_causes(
        formation=BURSTS,
        pipeline=Pipeline(
            age=Errors(0.15, scatter=0.15, age_slope=0.1),
            mass=Errors(0.15, scatter=0.2, age_slope=0.1, mass_slope=-0.15, wide_share=0.005, wide_factor=4, step=0.1),
            related_widths=0.5,
            correlation=0.4,
            correlation_spread=0.3,
        ),
        cuts=OWN_LIMITS,
    )
    .with_read(mass_range=(3.2, 7.05), error_correlation="correlation")
    .with_fields(completeness={"mass_limit": "mass_limit"}, settings={"bursts": True}),
    "no_cutoff_equal": POWER_LAW.with_causes(pipeline=Pipeline(mass=Errors(0.2))),
    "no_cutoff_varied": POWER_LAW.with_causes(pipeline=VARIED_ERRORS),
    # The law that is fitted has no true values here: its lifetime should come out as a lower limit.
    "no_disruption": DISRUPTING.with_causes(loss=NoLoss(), cuts=Cuts(age_range=(6.5, 8.5)))
    .with_read(age_range=(6.5, 8.5))
    .with_fields(quantities=("alpha", "log_m_c", "rate_above_limit")),
    "magnitude": MAGNITUDE,
    "absolute_magnitude": ABSOLUTE_MAGNITUDE,
}

STRAINED = {
    "trend_far_below_limit": EVAPORATING.with_causes(pipeline=ERRORS_FALL_WITH_MASS),
    "magnitude_young_dustier": MAGNITUDE.with_causes(light=replace(MAGNITUDE.causes.light, young_extinction=0.6)),
    "absolute_magnitude_wrong_curve": ABSOLUTE_MAGNITUDE.with_causes(
        light=replace(ABSOLUTE_MAGNITUDE.causes.light, curve_error=0.1)
    ),
}

# The control for all of these is RIGHT["equal_errors"].
WRONG = {
    "limit_on_true_values": EVAPORATING.with_causes(detection=MassLimit(3.5)),
    "errors_grow_with_age": EVAPORATING.with_causes(pipeline=Pipeline(age=GROWING, mass=GROWING)).with_read(
        error_trend=False
    ),
    "errors_fall_with_mass": EVAPORATING.with_causes(pipeline=ERRORS_FALL_WITH_MASS).with_read(error_trend=False),
    "correlation_ignored": EVAPORATING.with_causes(pipeline=Pipeline(correlation=0.7)),
    "age_grid_ignored": EVAPORATING.with_causes(pipeline=Pipeline(age=Errors(step=0.2))).with_read(age_grid=False),
    # The author states the mean limit, and the rows below it fall outside the window.
    "mean_limit_used": EVAPORATING.with_causes(cuts=OWN_LIMITS).with_fields(n=1130),
    "bursts_ignored": EVAPORATING.with_causes(formation=BURSTS),
    "skewed_errors": EVAPORATING.with_causes(pipeline=Pipeline(age=Errors(skew=1 / 3), mass=Errors(skew=1 / 3))),
    "errors_under_reported": EVAPORATING.with_causes(pipeline=Pipeline(Errors(0.25), Errors(0.25), quoted_share=0.6)),
    "misdated": EVAPORATING.with_causes(
        pipeline=Pipeline(misdating=Misdating(share=0.2, older_than=8.477, dated_as=7.0))
    ),
    "errors_follow_true_mass": EVAPORATING.with_causes(pipeline=replace(ERRORS_FALL_WITH_MASS, quotes_from_truth=True)),
    "half_complete": EVAPORATING.with_causes(detection=MassLimit(3.6, rolloff=0.1)),
}

# The author states a limit of 3.5, and cuts the measured masses there, whatever the survey truly finds.
COMPLETE = SCHECHTER.with_causes(births=Births(alpha=-2.0, log_m_c=5.3))
FADING = MassLimit(3.5, fade_slope=0.7, fade_age=8.0)
HEAVY_STRAYS = Strays(share=0.003, mass_range=(6.0, 7.0), age_range=(7.0, 9.0))
WIDE_STRAYS = Strays(share=0.005, mass_range=(3.5, 7.0), age_range=(6.5, 9.5))
SHORT_BURSTS = Formation(burst_scatter=0.5, burst_length=0.1, burst_kind="wander")
LONG_BURSTS = Formation(burst_scatter=0.5, burst_length=0.4, burst_kind="episodes")

# Cut at M_V = −6.5, a magnitude short of where detection fails. The window takes in the young and dusty clusters.
DUSTY = Light(extinction=0.3, dust_scatter=0.3, distance_modulus=30.0)
LIGHT_ALIKE = (
    MAGNITUDE.with_causes(
        births=Births(alpha=-2.0, log_m_c=5.0),
        light=DUSTY,
        pipeline=Pipeline(age=Errors(0.2), mass=Errors(0.1), photometric=True),
        cuts=Cuts(age_range=(6.5, 9.0), mass=None, magnitude=23.5),
    )
    .with_read(age_range=(6.5, 9.0))
    .with_fields(command="mass_function", quantities=("alpha", "log_m_c"), form="schechter", n=1000)
)
# Luck lifts some groups of under 100 M☉ over the limit, 6 to 12% of the rows. The window of mass leaves them out.
LIGHT_STOCHASTIC = LIGHT_ALIKE.with_causes(light=replace(DUSTY, sampling=Sampling(0.55)))
LIGHT_YOUNG_DUST = LIGHT_ALIKE.with_causes(light=replace(DUSTY, young_extinction=1.1))
LIGHT_BOTH = LIGHT_ALIKE.with_causes(light=replace(DUSTY, young_extinction=1.1, sampling=Sampling(0.55)))


def for_age_slope(scenario):
    """Return a scenario with the same table, whose author wants the slope of the ages."""
    of_masses = ("alpha", "log_m_c") if "magnitude" in scenario.read else ()
    return scenario.with_fields(command="age_function", quantities=("slope", *of_masses), form=None)


NATURAL = {
    "complete": COMPLETE,
    "half_complete_below": COMPLETE.with_causes(detection=MassLimit(3.3, rolloff=0.1)),
    "half_complete_above": COMPLETE.with_causes(detection=MassLimit(3.6, rolloff=0.1)),
    "sharp_in_true_mass": COMPLETE.with_causes(detection=MassLimit(3.5)),
    "slow_rolloff": COMPLETE.with_causes(detection=MassLimit(3.5, rolloff=0.25)),
    "erf_rolloff": COMPLETE.with_causes(detection=MassLimit(3.5, rolloff=0.1, shape="erf")),
    # In these two the author states, and cuts at, the line where the survey is half complete.
    "soft_fading_limit": COMPLETE.with_causes(
        detection=replace(FADING, rolloff=0.1), cuts=Cuts(mass=FADING)
    ).with_fields(completeness={"mass_limit": 3.5, "fade_slope": 0.7, "fade_age": 8.0}),
    "soft_own_limits": COMPLETE.with_causes(detection=replace(OWN_LIMITS.mass, rolloff=0.1), cuts=OWN_LIMITS)
    .with_read(mass_range=(3.2, 7.0))
    .with_fields(completeness={"mass_limit": "mass_limit"}),
    "strays": COMPLETE.with_causes(births=Births(alpha=-2.0, log_m_c=4.5), strays=HEAVY_STRAYS).with_read(
        mass_range=(3.5, 7.5)
    ),
    # These two have no cutoff, so any that is found is false.
    "power_law_soft_limit": POWER_LAW.with_causes(detection=MassLimit(3.5, rolloff=0.1)),
    "power_law_strays": POWER_LAW.with_causes(strays=HEAVY_STRAYS),
    # The true rate and slope are those of the mean over all histories, not of the one that a seed draws.
    "short_bursts": DISRUPTING.with_causes(formation=SHORT_BURSTS),
    "long_bursts": DISRUPTING.with_causes(formation=LONG_BURSTS),
    "smooth_age_slope": for_age_slope(COMPLETE.with_causes(formation=Formation(slope=-0.7))),
    "bursty_age_slope": for_age_slope(
        COMPLETE.with_causes(formation=replace(SHORT_BURSTS, slope=-0.7, burst_length=0.2))
    ),
    # Log-normal dust, the same at every age and mass, is all the scatter in light.
    "light_alike": LIGHT_ALIKE,
    "light_stochastic": LIGHT_STOCHASTIC,
    "light_young_dust": LIGHT_YOUNG_DUST,
    "light_both": LIGHT_BOTH,
    "light_alike_ages": for_age_slope(LIGHT_ALIKE),
    "light_stochastic_ages": for_age_slope(LIGHT_STOCHASTIC),
    "light_young_dust_ages": for_age_slope(LIGHT_YOUNG_DUST),
    "light_both_ages": for_age_slope(LIGHT_BOTH),
    "light_both_small": LIGHT_BOTH.with_fields(n=200),
    # The cut in mass decides before about 50 Myr, and the one in magnitude after.
    "light_mass_cut": for_age_slope(LIGHT_BOTH)
    .with_causes(cuts=replace(LIGHT_BOTH.causes.cuts, mass=MassLimit(3.5)))
    .with_read(mass_range=(3.5, 8.5))
    .with_fields(completeness={"mass_limit": 3.5}),
    # Half complete at the stated limit, and 90% complete 0.5 mag brighter.
    "light_soft_limit": LIGHT_BOTH.with_causes(detection=MagnitudeLimit(23.5, rolloff=0.2, shape="slow_tail")),
    # The survey is two thirds complete at the stated limit.
    "everything": DISRUPTING.with_causes(
        formation=replace(SHORT_BURSTS, burst_length=0.2),
        detection=MassLimit(3.4, rolloff=0.15, shape="erf"),
        strays=WIDE_STRAYS,
    ),
}
