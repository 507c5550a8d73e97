"""Objects in a table that are not of the population, such as nuclei, globular clusters and blends."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Strays:
    """Objects that are uniform in log age and log mass. All are found, and then measured and cut as clusters are.

    Args:
        share: their number before the author's cuts, over the number of rows asked for. It is rounded, not random.
        mass_range: the least and the greatest true log mass.
        age_range: the least and the greatest true log age.
    """

    share: float
    mass_range: tuple[float, float]
    age_range: tuple[float, float]

    def draw(self, rng, n):
        """Return the `log_age`, `log_mass`, `mass_deviate` and `light_tail` of the strays among `n` clusters."""
        count = round(self.share * n)
        return {
            "log_age": rng.uniform(*self.age_range, count),
            "log_mass": rng.uniform(*self.mass_range, count),
            "mass_deviate": rng.standard_normal(count),
            "light_tail": 1 - rng.random(count),
        }
