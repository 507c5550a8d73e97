"""Which of a file's tables to read."""

from collections.abc import Sequence
from typing import Any, NamedTuple

from jaxcamf.errors import InputError

Choice = str | int | None


class Held(NamedTuple):
    """One table of a file. `content` is whatever its reader needs."""

    name: str
    columns: Sequence[str]
    content: Any


def _listing(tables: Sequence[Held]) -> str:
    def one(number: int, table: Held) -> str:
        title = f"{number} {table.name}".strip()
        columns = ", ".join(map(str, table.columns[:6]))
        if len(table.columns) > 6:
            columns += ", ..."
        return f"{title} ({columns})" if columns else title

    return "; ".join(one(number, table) for number, table in enumerate(tables[:30], 1))


def choose(source: str, tables: Sequence[Held], choice: Choice) -> Any:
    """The content of the table with that name, or that number from 1."""
    if not tables:
        raise InputError(f"{source} holds no table")
    if choice is None:
        if len(tables) > 1:
            raise InputError(f"{source} holds {len(tables)} tables; choose one with --table: {_listing(tables)}")
        return tables[0].content
    wanted = str(choice).strip("/ ").lower()
    named = [table for table in tables if table.name.lower() == wanted]
    if len(named) == 1:
        return named[0].content
    if wanted.isdecimal() and 1 <= int(wanted) <= len(tables):
        return tables[int(wanted) - 1].content
    raise InputError(f"--table {choice} does not pick one table of {source}. It holds: {_listing(tables)}")
