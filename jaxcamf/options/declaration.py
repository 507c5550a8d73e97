"""What is said of an option, from which its keyword, config key, flag and line of reference follow.

An option is a field of a class that stands for whatever takes it in Python:

    seed: Annotated[int | None, Option("The random seed.", flag=Flag("N"))] = None
"""

from dataclasses import dataclass, replace
from functools import reduce
from operator import or_
from types import NoneType, UnionType
from typing import Any, Union, get_args, get_origin


@dataclass(frozen=True)
class Flag:
    """An option's form on the command line.

    Args:
        metavar: what stands for the value in the help. A switch has none.
        kind: the type that the value is parsed as. By default it is the option's own, or text if that has several.
        help: in place of the option's description, where that does not suit the command.
        negated: whether the flag is `--no-NAME`, which sets the option to False.
        both_ways: whether `--NAME` and `--no-NAME` are both flags.
    """

    metavar: str = ""
    kind: Any = None
    help: str = ""
    negated: bool = False
    both_ways: bool = False


@dataclass(frozen=True)
class Option:
    """One option.

    Args:
        text: its description, with the unit and the default.
        flag: its form on the command line, if it has one.
        python: a sentence on what else the keyword takes, which a file or a command cannot hold.
        choices: the values that it takes by name. `read_sample` refuses any other.
        unit: what an astropy quantity is converted to, as for `in_unit`; or `"unit"` if the option names a unit.
        is_path: whether it names a file, which in a config is relative to the config's folder.
        accepts: the keyword's type, if that is wider than the field's.
        toml: the config key's type, if that is not the keyword's.
        in_config: False for a keyword that no config can hold.
        section: of the config, if not that of the other fields of its class.
        key: in that section, if not the keyword.
        name: the keyword. This and the next two are filled in by `declared_in`.
        home: the function or class that takes it in Python.
        within: the keyword of that and the type which hold the option, as in `model=Model`, if any do.
    """

    text: str
    flag: Flag | None = None
    python: str = ""
    choices: tuple[str, ...] = ()
    unit: str = ""
    is_path: bool = False
    accepts: Any = None
    toml: Any = None
    in_config: bool = True
    section: str = ""
    key: str = ""
    name: str = ""
    home: str = ""
    within: str = ""

    def call(self, value: str = "", home: str = "") -> str:
        """How Python passes it a `value`, such as `Posterior(model=Model(lower_mass=5))`."""
        argument = f"{self.name}={value}"
        if self.within:
            argument = f"{self.within}({argument})"
        return f"{home or self.home}({argument})"

    @property
    def spelled(self) -> str:
        """The flag as it is typed."""
        prefix = "--no-" if self.flag and self.flag.negated else "--"
        return prefix + self.name.replace("_", "-")

    @property
    def spellings(self) -> dict[str, bool]:
        """Each of its flags, and for a switch the value that it sets. The first is the one that Typer reads as True."""
        if self.flag is None:
            return {}
        plain = "--" + self.name.replace("_", "-")
        opposite = plain if self.flag.negated else f"--no-{plain[2:]}"
        return {self.spelled: not self.flag.negated} | ({opposite: self.flag.negated} if self.flag.both_ways else {})

    @property
    def flag_kind(self) -> Any:
        """The type that the flag's value is parsed as."""
        assert self.flag is not None
        if self.flag.kind is not None:
            return self.flag.kind
        if not self.flag.metavar:
            return bool
        kinds = _alternatives(self.accepts)
        return kinds[0] if len(kinds) == 1 else str

    @property
    def help(self) -> str:
        """The flag's line in `--help`."""
        assert self.flag is not None
        return self.flag.help or self.text.replace("`", "")

    @property
    def description(self) -> str:
        """The keyword's line in a docstring."""
        return f"{self.text} {self.python}".strip()


def declared_in(keywords: type, section: str, home: str, within: str = "") -> tuple[Option, ...]:
    """The options that are the fields of the class `keywords`, each completed with its name, types and place."""
    options = []
    for name, annotation in keywords.__annotations__.items():
        kind, option = get_args(annotation)
        accepts = option.accepts or reduce(or_, _alternatives(kind))
        completed = replace(
            option,
            name=name,
            home=home,
            within=within,
            accepts=accepts,
            toml=option.toml or accepts,
            section=option.section or section,
            key=option.key or name,
        )
        options.append(completed)
    return tuple(options)


def _alternatives(kind: Any) -> list[Any]:
    """The members of a union, other than None."""
    members = get_args(kind) if get_origin(kind) in (Union, UnionType) else (kind,)
    return [member for member in members if member is not NoneType]
