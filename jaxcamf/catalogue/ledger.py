"""The account of which rows are still in the sample, why the others left, and what was decided."""

from dataclasses import dataclass

import numpy as np

from jaxcamf.catalogue.units import Unit
from jaxcamf.errors import InputError
from jaxcamf.survey.sample import Provenance
from jaxcamf.tables.table import RawTable


@dataclass(frozen=True)
class FittedColumn:
    """A column of ages or masses, as it was read.

    Attributes:
        quantity: "age" or "mass".
        column: How to ask the table for it.
        unit: That of its cells.
        value: Its cells, in that unit.
        log_value: log10 of years or of solar masses, for every row of the table.
    """

    quantity: str
    column: str
    unit: Unit
    value: np.ndarray
    log_value: np.ndarray


class Ledger:
    """What has become of a table's rows so far.

    Args:
        table: The catalogue, with all its rows.

    Attributes:
        kept: For each row, whether it is still in the sample.
        dropped: By reason, how many have left.
        notes: What was decided.
        warnings: What may be wrong.
        questions: What only the user can tell, and a fit must not guess.
        default_ranges: The quantities whose range was taken from the data.
        measured: The fitted columns, by quantity.
        error_columns: The positions of the columns that hold their errors.
    """

    def __init__(self, table: RawTable) -> None:
        self.table = table
        self.kept = np.ones(len(table), dtype=bool)
        self.dropped = dict(table.skipped)
        self.notes = [f"Read as {table.format}.", *table.notes]
        self.warnings = list(table.warnings)
        self.questions: list[str] = []
        self.default_ranges: list[str] = []
        self.measured: dict[str, FittedColumn] = {}
        self.error_columns: set[int] = set()

    def drop(self, rows: np.ndarray, reason: str) -> None:
        """Each row is counted once, under the first reason that applies to it."""
        if count := int(np.sum(rows & self.kept)):
            self.dropped[reason] = self.dropped.get(reason, 0) + count
            self.kept = self.kept & ~rows
        if not self.kept.any():
            reasons = "; ".join(f"{reason}: {count}" for reason, count in self.dropped.items())
            raise InputError(f"{self.table.source}: no cluster is left ({reasons or 'it has no rows'})")

    def refuse(self, rows: np.ndarray, column: str, problem: str) -> None:
        """Stop at the first of `rows` that is still in the sample."""
        if len(bad := np.flatnonzero(rows & self.kept)):
            others = f" ({len(bad)} rows in all)" if len(bad) > 1 else ""
            value = self.table.text(column)[bad[0]]
            raise InputError(f"{self.table.place(bad[0])}, column {column!r}: {value} {problem}{others}")

    def numbers(self, column: str) -> np.ndarray:
        return self.table.numbers(column, self.kept)

    def provenance(self, truth: dict[str, float] | None = None) -> Provenance:
        """The account so far. `truth` holds the parameters that a synthetic catalogue was drawn from."""
        n_read = len(self.table) + sum(self.table.skipped.values())
        notes, warnings, questions = map(tuple, (self.notes, self.warnings, self.questions))
        return Provenance(
            self.table.source,
            n_read,
            self.dropped,
            notes,
            warnings,
            truth,
            questions=questions,
            default_ranges=tuple(self.default_ranges),
        )
