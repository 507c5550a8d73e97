"""A fit in progress on disk: plain arrays and JSON in one .npz file, so that loading it runs no code."""

import json
import zipfile
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Any, get_origin, get_type_hints

import numpy as np

from jaxcamf.compute.devices import is_first_process
from jaxcamf.edits.checksums import CHECKSUMS, agree
from jaxcamf.errors import InputError
from jaxcamf.files.atomic import atomic_path
from jaxcamf.files.destination import refuse_others_files
from jaxcamf.files.signatures import CHECKPOINT
from jaxcamf.sampling.settings import SETTINGS

FORMAT_VERSION = 4
Arrays = dict[str, np.ndarray]


def differences(stored: dict[str, Any], current: dict[str, Any]) -> list[str]:
    """The settings that differ. Floats may differ in their last digits, as they do between processors."""

    def same(key: str, a: Any, b: Any) -> bool:
        if key == CHECKSUMS:
            return agree(a, b or [])
        return bool(np.isclose(a, b, rtol=1e-5, atol=0)) if type(a) is type(b) is float else a == b

    current = json.loads(json.dumps(current))
    # An identity holds only those of the sampler's settings that were given.
    stored = dict.fromkeys(SETTINGS) | stored
    return [key for key in stored if not same(key, stored[key], current.get(key))]


def flattened(value: Any, prefix: str) -> Arrays:
    """Named tuples and dicts of arrays, however nested, by dotted names."""
    if isinstance(value, tuple):
        value = value._asdict()  # type: ignore[attr-defined]
    if not isinstance(value, dict):
        return {prefix: value}
    return {name: x for key, part in value.items() for name, x in flattened(part, f"{prefix}.{key}").items()}


def restored(kind: Any, arrays: Arrays, prefix: str) -> Any:
    """Undoes `flattened`, given the type. A field with a default may be absent."""
    if get_origin(kind) is dict:
        return {key.removeprefix(f"{prefix}."): x for key, x in arrays.items() if key.startswith(f"{prefix}.")}
    if not hasattr(kind, "_fields"):
        return arrays[prefix]
    absent = {name for name in kind._field_defaults if not any(x.startswith(f"{prefix}.{name}") for x in arrays)}
    parts = {name: part for name, part in get_type_hints(kind).items() if name not in absent}
    return kind(**{name: restored(part, arrays, f"{prefix}.{name}") for name, part in parts.items()})


Stored = tuple[dict[str, Any], Arrays]


def _read(path: Path) -> Stored:
    refuse_others_files([path], CHECKPOINT.fits)
    try:
        with np.load(path, allow_pickle=False) as file:
            arrays = dict(file)
        return json.loads(arrays.pop("header").tobytes()), arrays
    except (OSError, ValueError, KeyError, EOFError, zipfile.BadZipFile) as error:
        raise InputError(f"{path} is not a readable checkpoint; delete it to start again") from error


def stored_identity(path: Path) -> dict[str, Any]:
    """That of the run in a checkpoint, or nothing if there is no such file."""
    return _read(path)[0].get("identity", {}) if path.exists() else {}


@dataclass(frozen=True)
class Checkpoint:
    """`identity` holds all that the draws depend on. `migrate` brings the header and arrays of an older format here."""

    path: Path
    identity: dict[str, Any]
    migrate: Callable[[dict[str, Any], Arrays], Stored] | None = None

    def save(self, status: dict[str, Any], arrays: dict[str, Any]) -> None:
        if is_first_process():
            header = json.dumps({"format_version": FORMAT_VERSION, "identity": self.identity, "status": status})
            with atomic_path(self.path) as scratch, scratch.open("wb") as file:
                np.savez(file, header=np.frombuffer(header.encode(), np.uint8), **arrays)

    def load(self) -> tuple[dict[str, Any], dict[str, np.ndarray]] | None:
        if not self.path.exists():
            return None
        header, arrays = _read(self.path)
        if header["format_version"] > FORMAT_VERSION:
            raise InputError(f"{self.path} was written by a newer jaxcamf; upgrade to resume it")
        if header["format_version"] < FORMAT_VERSION and self.migrate:
            header, arrays = self.migrate(header, arrays)
        if changed := differences(header["identity"], self.identity):
            raise InputError(f"cannot resume {self.path}: changed since it was written: {', '.join(changed)}")
        return header["status"], arrays
