"""posterior.nc: ArviZ's layout in netCDF, with all else that describes a fit as JSON attributes."""

import json
from dataclasses import asdict
from pathlib import Path
from typing import Any

import numpy as np

from jaxcamf.catalogue.exchange import survey_from_dict, survey_to_dict
from jaxcamf.catalogue.sample import COLUMNS, Provenance, Sample
from jaxcamf.errors import InputError
from jaxcamf.files import atomic_path

FORMAT_VERSION = 1
FILE_NAME = "posterior.nc"
Arrays = dict[str, np.ndarray]
_PLAIN = ("seed", "sampler", "sample_hash")


def to_groups(draws: Arrays, stats: Arrays, sample: Sample, metadata: dict[str, Any]) -> dict[str, Any]:
    """The xarray datasets, built here because ArviZ 0.23 and 1.x would each build them differently."""
    import xarray as xr

    chains, length = stats["lp"].shape
    coords = {"chain": np.arange(chains), "draw": np.arange(length)}
    attrs = {"format_version": FORMAT_VERSION, "inference_library": "jaxcamf"}
    attrs |= {key: value if key in _PLAIN else json.dumps(value) for key, value in metadata.items()}
    about_sample = {"survey": survey_to_dict(sample.survey), "provenance": asdict(sample.provenance)}
    columns = {name: ("cluster", getattr(sample, name)) for name in ("name", *COLUMNS)}
    groups = {
        "posterior": xr.Dataset({name: (tuple(coords), x) for name, x in draws.items()}, coords, attrs),
        "sample_stats": xr.Dataset({name: (tuple(coords), x) for name, x in stats.items()}, coords),
        "observed_data": xr.Dataset(columns, attrs={key: json.dumps(x) for key, x in about_sample.items()}),
    }
    if (table := sample.survey.selection.table) is not None:
        groups["constant_data"] = xr.Dataset({"selection": (("age_cell", "mass_cell"), table)})
    return groups


def write(path: Path, groups: dict[str, Any]) -> None:
    import xarray as xr

    tree = xr.DataTree.from_dict(groups)
    tree.attrs = dict(groups["posterior"].attrs)
    with atomic_path(path) as scratch:
        tree.to_netcdf(scratch, engine="h5netcdf")


def read(path: Path) -> tuple[Arrays, Arrays, Sample, dict[str, Any]]:
    import xarray as xr

    if not path.is_file():
        raise InputError(f"{path}: no such file; name a folder that jaxcamf fit wrote")
    try:
        with xr.open_datatree(path, engine="h5netcdf") as opened:
            tree = opened.load()
        attrs = dict(tree["posterior"].attrs)
        version = int(attrs.pop("format_version"))
        if version > FORMAT_VERSION:
            raise InputError(f"{path} has format version {version}; upgrade jaxcamf to open it")
        del attrs["inference_library"]
        metadata = {str(key): np.asarray(x).item() if key in _PLAIN else json.loads(x) for key, x in attrs.items()}
        draws, stats, columns = (
            {str(name): array.to_numpy() for name, array in tree[group].data_vars.items()}
            for group in ("posterior", "sample_stats", "observed_data")
        )
        about = {key: json.loads(value) for key, value in tree["observed_data"].attrs.items()}
        table = tree["constant_data"]["selection"].to_numpy() if "constant_data" in tree else None
        origin = about["provenance"] | {key: tuple(about["provenance"][key]) for key in ("notes", "warnings")}
        columns["name"] = columns["name"].astype(object)
        sample = Sample(**columns, survey=survey_from_dict(about["survey"], table), provenance=Provenance(**origin))
    except InputError:
        raise
    except (OSError, KeyError, ValueError, TypeError) as error:
        raise InputError(f"{path} is damaged, or is not a jaxcamf result ({str(error)[:100]})") from error
    return draws, stats, sample, metadata
