"""A fit in progress on disk: plain arrays and JSON in one .npz file, so that loading it runs no code."""

import json
import zipfile
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from jaxcamf.compute.executor import is_first_process
from jaxcamf.errors import InputError
from jaxcamf.files import atomic_path

FORMAT_VERSION = 1


def differences(stored: dict[str, Any], current: dict[str, Any]) -> list[str]:
    """The settings that differ. Floats may differ in their last digits, as they do between processors."""

    def same(a: Any, b: Any) -> bool:
        return bool(np.isclose(a, b, rtol=1e-5, atol=0)) if type(a) is type(b) is float else a == b

    current = json.loads(json.dumps(current))
    return [key for key in stored if not same(stored[key], current.get(key))]


@dataclass(frozen=True)
class Checkpoint:
    """`identity` holds all that the draws depend on."""

    path: Path
    identity: dict[str, Any]

    def save(self, status: dict[str, Any], arrays: dict[str, Any]) -> None:
        if is_first_process():
            header = json.dumps({"format_version": FORMAT_VERSION, "identity": self.identity, "status": status})
            with atomic_path(self.path) as scratch, scratch.open("wb") as file:
                np.savez(file, header=np.frombuffer(header.encode(), np.uint8), **arrays)

    def load(self) -> tuple[dict[str, Any], dict[str, np.ndarray]] | None:
        if not self.path.exists():
            return None
        try:
            with np.load(self.path, allow_pickle=False) as file:
                arrays = dict(file)
            header = json.loads(arrays.pop("header").tobytes())
        except (OSError, ValueError, KeyError, EOFError, zipfile.BadZipFile) as error:
            raise InputError(f"{self.path} is not a readable checkpoint; delete it to start again") from error
        if header["format_version"] > FORMAT_VERSION:
            raise InputError(f"{self.path} was written by a newer jaxcamf; upgrade to resume it")
        if changed := differences(header["identity"], self.identity):
            raise InputError(f"cannot resume {self.path}: changed since it was written: {', '.join(changed)}")
        return header["status"], arrays
