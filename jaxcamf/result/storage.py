"""posterior.nc: ArviZ's layout in netCDF, with all else that describes a fit as JSON attributes."""

import hashlib
import io
import json
from pathlib import Path
from typing import Any

import numpy as np

from jaxcamf.errors import InputError
from jaxcamf.files.signatures import RESULT_FILE, is_recognised
from jaxcamf.result.metadata import Metadata
from jaxcamf.result.migrations import (
    mark_if_corrected,
    result_from_format_1,
    result_from_format_2,
    result_from_format_3,
)
from jaxcamf.result.stored_sample import from_arrays, to_datasets
from jaxcamf.survey.groups import AnySample

FORMAT_VERSION = 4
Arrays = dict[str, np.ndarray]
_PLAIN = ("seed", "sampler", "sample_hash")


def to_groups(draws: Arrays, stats: Arrays, sample: AnySample, metadata: Metadata) -> dict[str, Any]:
    """The xarray datasets, built here because ArviZ 0.23 and 1.x would each build them differently."""
    import xarray as xr

    chains, length = stats["lp"].shape
    coords = {"chain": np.arange(chains), "draw": np.arange(length), "group": np.array(metadata["groups"], object)}
    attrs = {"format_version": FORMAT_VERSION, "inference_library": "jaxcamf"}
    attrs |= {key: value if key in _PLAIN else json.dumps(value) for key, value in metadata.items()}

    def dataset(arrays: Arrays, **more: Any) -> Any:
        used = dict(list(coords.items())[: max(x.ndim for x in arrays.values())])
        return xr.Dataset({name: (tuple(coords)[: x.ndim], x) for name, x in arrays.items()}, used, **more)

    return {"posterior": dataset(draws, attrs=attrs), "sample_stats": dataset(stats), **to_datasets(sample)}


def to_bytes(groups: dict[str, Any]) -> bytes:
    """Made in memory, since HDF5 crashes the process if the disk fills under it."""
    import xarray as xr

    tree, buffer = xr.DataTree.from_dict(groups), io.BytesIO()
    tree.attrs = dict(groups["posterior"].attrs)
    tree.to_netcdf(buffer, engine="h5netcdf")
    return buffer.getvalue()


def fingerprint(log_prob: np.ndarray) -> str:
    """A digest of the draws' `lp`, by which a report or a study is known to be of one result and of no other."""
    return hashlib.sha256(np.asarray(log_prob, "<f8").tobytes()).hexdigest()[:20]


def refuse_another_result(folder: Path, own: str) -> None:
    """What is made from the result with the fingerprint `own` must not be saved as if it were of the one there."""
    path = folder / RESULT_FILE
    if is_recognised(path) and fingerprint(read(path)[1]["lp"]) != own:
        raise InputError(f"{folder} holds another result, and a folder holds one run; choose another --out")


def read(path: Path) -> tuple[Arrays, Arrays, AnySample, Metadata]:
    import xarray as xr

    if not path.is_file():
        below = sorted(path.parent.glob(f"*/{RESULT_FILE}"))
        example = f", such as {below[0].parent}" if below else ""
        raise InputError(f"{path}: no such file; name the folder of one fit{example}")
    try:
        # Given a path, HDF5 takes a lock, which fails on some NFS mounts and while a viewer has the file open.
        content = io.BytesIO(path.read_bytes())
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror or error}") from error
    try:
        with xr.open_datatree(content, engine="h5netcdf") as opened:
            tree = opened.load()
        attrs = dict(tree["posterior"].attrs)
        version = int(attrs.pop("format_version"))
        if version > FORMAT_VERSION:
            raise InputError(f"{path} has format version {version}; upgrade jaxcamf to open it")
        del attrs["inference_library"]
        metadata: Any = {key: np.asarray(x).item() if key in _PLAIN else json.loads(x) for key, x in attrs.items()}
        draws, stats, columns, constants = (
            {str(name): x.to_numpy() for name, x in tree[group].data_vars.items()} if group in tree else {}
            for group in ("posterior", "sample_stats", "observed_data", "constant_data")
        )
        about = {str(key): json.loads(value) for key, value in tree["observed_data"].attrs.items()}
        sample = from_arrays(about, columns, constants)
        if version == 1:
            sample, metadata = result_from_format_1(sample, metadata)
        if version <= 2:
            metadata = result_from_format_2(metadata)
        if version <= 3:
            sample, metadata = result_from_format_3(sample, metadata)
        mark_if_corrected(sample, metadata, version)
    except InputError:
        raise
    except (OSError, KeyError, ValueError, TypeError) as error:
        raise InputError(f"{path} is damaged, or is not a jaxcamf result ({str(error)[:100]})") from error
    return draws, stats, sample, metadata
