"""The account of which rows are still in the sample, why the others left, and what was decided."""

from dataclasses import dataclass

import numpy as np

from jaxcamf.catalogue.table import RawTable
from jaxcamf.catalogue.units import Unit
from jaxcamf.errors import InputError
from jaxcamf.survey.sample import Provenance


@dataclass(frozen=True)
class FittedColumn:
    quantity: str
    column: str
    unit: Unit
    log_value: np.ndarray


class Ledger:
    """`measured` holds the fitted columns by quantity, and `error_columns` the positions of their errors."""

    def __init__(self, table: RawTable) -> None:
        self.table = table
        self.kept = np.ones(len(table), dtype=bool)
        self.dropped = dict(table.skipped)
        self.notes = [f"Read as {table.format}.", *table.notes]
        self.warnings = list(table.warnings)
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
        n_read = len(self.table) + sum(self.table.skipped.values())
        return Provenance(self.table.source, n_read, self.dropped, (*self.notes,), (*self.warnings,), truth)
