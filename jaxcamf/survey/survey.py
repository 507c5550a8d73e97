"""What is known of a survey apart from its clusters: the window, the errors and the selection."""

from dataclasses import dataclass, replace

import numpy as np

from jaxcamf.survey.age_grid import AgeGrid
from jaxcamf.survey.error_model import ErrorModel
from jaxcamf.survey.rounding import Rounding
from jaxcamf.survey.selection import SelectionProduct
from jaxcamf.survey.window import BIN_WIDTH, NUDGE, Window, even_edges, within


@dataclass(frozen=True, eq=False)
class Survey:
    """`preset` is `mwsc`, `gaia` or None. Rates are per kpc² if `per_area`, and otherwise per galaxy.

    `errors` has no trend, and is what the paper's scores use. `trended` replaces it for all else, if the errors
    show a trend. `sfr` is the star formation rate, in M☉/yr and the unit of area of the rates. `open_top`
    says that nobody chose the window's greatest mass, so no heavier cluster was cut. `lacks` is `age` or
    `mass` for a table without that quantity, whose clusters then all have one stand-in value. `stated_errors` says that
    the error model describes all clusters, found or not, as a preset's does. `may_roll_off` says that a limit was
    stated with no word on how sharp it is, and `birth_masses` that the table calls its masses those at birth.
    """

    window: Window
    errors: ErrorModel
    selection: SelectionProduct
    preset: str | None = None
    per_area: bool = True
    trended: ErrorModel | None = None
    age_grid: AgeGrid | None = None
    sfr: float | None = None
    open_top: bool = False
    lacks: str | None = None
    stated_errors: bool = False
    mass_rounding: Rounding | None = None
    may_roll_off: bool = False
    birth_masses: bool = False

    def __post_init__(self) -> None:
        # The errors follow the selection's curve, whichever of the two was replaced.
        curve = self.selection.mass_to_light
        for name in ("errors", "trended"):
            errors = getattr(self, name)
            if errors is not None and errors.mass_to_light != curve:
                object.__setattr__(self, name, replace(errors, mass_to_light=curve))

    @property
    def scatter(self) -> ErrorModel:
        """The fullest description of the errors."""
        return self.trended or self.errors

    @property
    def coarse_ages(self) -> AgeGrid | None:
        return self.age_grid if self.age_grid is not None and self.age_grid.coarse else None

    def listed_age(self, log_age: np.ndarray) -> np.ndarray:
        """A measured age as the catalogue lists it, which is where a limit was applied. Fine rounding is left out."""
        cells = self.coarse_ages
        return log_age if cells is None else cells.values[cells.cell_of(log_age)]

    def listed(self, log_age: np.ndarray, log_mass: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Likewise for an age and a mass. A fitted selection must act on these, as it does on the clusters' own."""
        rounding = self.coarse_masses
        return self.listed_age(log_age), log_mass if rounding is None else rounding.rounded(log_mass)

    def cell_edges(self) -> np.ndarray | None:
        """The boundaries of those cells of the age grid whose ages lie in the window."""
        if self.age_grid is None or not len(cells := np.flatnonzero(within(self.age_grid.values, self.window.age))):
            return None
        return self.age_grid.edges[cells[0] : cells[-1] + 2]

    @property
    def age_span(self) -> tuple[float, float]:
        """The measured ages, before any rounding, that the window admits."""
        edges = self.cell_edges()
        return self.window.age if edges is None else (float(edges[0]), float(edges[-1]))

    @property
    def mass_span(self) -> tuple[float, float]:
        """The measured masses, before any rounding, that the window admits."""
        if self.mass_rounding is None:
            return self.window.mass
        least, greatest = map(np.array, self.window.mass)
        return float(self.mass_rounding.first_edge(least)), float(self.mass_rounding.last_edge(greatest))

    @property
    def coarse_masses(self) -> Rounding | None:
        rounding = self.mass_rounding
        return rounding if rounding is not None and rounding.is_coarse(even_edges(self.mass_span, 0.1)) else None

    def mass_edges(self, step: float) -> np.ndarray:
        """About `step` apart over the `mass_span`. No cell of rounded masses is split between two."""
        edges = even_edges(self.mass_span, step)
        return edges if self.mass_rounding is None else self.mass_rounding.snapped(edges)

    @property
    def open_ends(self) -> tuple[bool, bool]:
        """Whether the window holds the first and the last age of a model grid, whose cells have no known end."""
        grid, edges = self.age_grid, self.cell_edges()
        if grid is None or edges is None or grid.step or len(edges) < 4:
            return False, False
        return bool(edges[0] == grid.edges[0]), bool(edges[-1] == grid.edges[-1])

    def bin_edges(self) -> tuple[np.ndarray, np.ndarray]:
        """Bins of about 0.1 dex in measured age and mass. No cell of an age grid is split between two."""
        masses = self.mass_edges(BIN_WIDTH)
        cells = self.cell_edges()
        if cells is None:
            return self.window.edges()[0], masses
        even = even_edges(self.age_span, BIN_WIDTH)
        nearest = np.abs(even[:, None] + NUDGE - cells).argmin(axis=1)
        own_bins = np.array([1, len(cells) - 2])[list(self.open_ends)]
        return cells[np.union1d(nearest, own_bins)], masses

    def age_bins(self, log_age: np.ndarray) -> np.ndarray:
        """Which of the bins holds each age."""
        edges = self.bin_edges()[0]
        return np.clip(np.searchsorted(edges, log_age + NUDGE) - 1, 0, len(edges) - 2)

    def closed_bins(self) -> np.ndarray:
        """The age bins whose width is known, and whose counts therefore measure a rate."""
        closed = np.ones(len(self.bin_edges()[0]) - 1, dtype=bool)
        closed[np.array([0, -1])[list(self.open_ends)]] = False
        return closed
