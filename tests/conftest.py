import ipaddress
import os
import socket
from pathlib import Path

import jax
import matplotlib
import pytest

import jaxcamf
from tests import cases

matplotlib.use("agg")


@pytest.fixture(scope="session", autouse=True)
def cache(tmp_path_factory):
    """One folder of compiled code for all workers and subprocesses, and never the user's own."""
    base = tmp_path_factory.getbasetemp()
    shared = os.environ.setdefault("JAXCAMF_CACHE", str((base.parent if "popen" in base.name else base) / "cache"))
    jax.config.update("jax_compilation_cache_dir", str(Path(shared) / "tests"))
    jax.config.update("jax_persistent_cache_min_compile_time_secs", 0.3)


@pytest.fixture(autouse=True)
def loopback_only(monkeypatch):
    resolve = socket.getaddrinfo

    def guarded(host, *args, **kwargs):
        assert host == "localhost" or ipaddress.ip_address(host).is_loopback
        return resolve(host, *args, **kwargs)

    monkeypatch.setattr(socket, "getaddrinfo", guarded)


@pytest.fixture
def x64():
    with jax.enable_x64(True):
        yield


@pytest.fixture(scope="session")
def data():
    if not os.environ.get("JAXCAMF_DATA"):
        pytest.skip("set JAXCAMF_DATA to the folder of the real catalogues")
    return Path(os.environ["JAXCAMF_DATA"]).resolve()


@pytest.fixture(scope="session")
def real(data):
    return {"mwsc": jaxcamf.read_sample(data / "mwsc.csv"), "gaia": jaxcamf.read_sample(data / "hunt2024.csv")}


@pytest.fixture(scope="session")
def galaxy():
    return cases.galaxy()


@pytest.fixture(scope="session")
def fitted_plainly(galaxy):
    return jaxcamf.fit(cases.plain(galaxy, model=cases.MODEL), ess=1000, progress=False)


@pytest.fixture(scope="session")
def fitted(galaxy):
    return jaxcamf.fit(jaxcamf.Posterior(galaxy, model=cases.MODEL), ess=1000, progress=False)
