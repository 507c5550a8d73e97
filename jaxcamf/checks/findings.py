"""What the checks after a fit collect."""

from dataclasses import dataclass, field
from typing import Any

CHECKED_DRAWS = 32


@dataclass
class Findings:
    """`numbers` are stored with the result; `notes` are by parameter."""

    numbers: dict[str, Any] = field(default_factory=dict)
    warnings: list[str] = field(default_factory=list)
    notes: dict[str, str] = field(default_factory=dict)
