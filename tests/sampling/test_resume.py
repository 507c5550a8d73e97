import signal
import subprocess
import time

import numpy as np
import pytest

import jaxcamf
from jaxcamf.sampling import loop
from jaxcamf.sampling.checkpoint import Checkpoint
from tests import cases

pytestmark = pytest.mark.statistical


@pytest.mark.parametrize("name", ["mixture", "nuts", "blackjax-nuts", "chees", "mclmc", "smc", "emcee"])
@pytest.mark.long
def test_every_sampler_resumes_to_the_same_draws(name, tmp_path):
    class Interrupted(Checkpoint):
        def save(self, status, arrays):
            super().save(status, arrays)
            if status["blocks"]:
                raise KeyboardInterrupt

    def run():
        return cases.run_of(cases.Banana(), ess=4500)

    # A block of emcee holds few draws, and takes long.
    cap = 1000 if name == "emcee" else 8200
    with pytest.raises(KeyboardInterrupt):
        loop.sample(run(), name, cap, Interrupted(tmp_path / "c.npz", {}))
    resumed = loop.sample(run(), name, cap, Checkpoint(tmp_path / "c.npz", {}))
    assert resumed.status.blocks > 1
    np.testing.assert_array_equal(resumed.records.position, loop.sample(run(), name, cap).records.position)


@pytest.mark.long
def test_a_killed_command_resumes_to_the_same_draws(galaxy, tmp_path):
    jaxcamf.write_sample(galaxy, tmp_path / "s.csv")
    out = tmp_path / "run"
    arguments = [
        "fit",
        tmp_path / "s.csv",
        *cases.MODEL_FLAGS,
        "--likelihood",
        "kld",
        "--ess",
        30_000,
        "--no-report",
        "--out",
        out,
        "--resume",
    ]
    checkpoint, written = out / "checkpoint.npz", None
    for number in (signal.SIGTERM, signal.SIGKILL):
        process = subprocess.Popen(
            [*cases.COMMAND, *map(str, arguments)], cwd=cases.ROOT, stderr=subprocess.PIPE, text=True
        )
        while process.poll() is None and (not checkpoint.exists() or checkpoint.stat().st_mtime_ns == written):
            time.sleep(0.01)
        process.send_signal(number)
        errors = process.communicate()[1]
        assert process.returncode != 0 and "Traceback" not in errors and not (out / "posterior.nc").exists()
        written = checkpoint.stat().st_mtime_ns
    posterior = cases.plain(galaxy, "kld", model=cases.MODEL)
    with pytest.raises(jaxcamf.InputError, match=r"changed since it was written: seed"):
        jaxcamf.fit(posterior, ess=30_000, seed=1, checkpoint=checkpoint)
    with pytest.raises(jaxcamf.InputError, match=r"changed since it was written: data"):
        jaxcamf.fit(cases.plain(cases.galaxy(seed=1), "kld", model=cases.MODEL), ess=30_000, checkpoint=checkpoint)
    assert cases.command(*arguments).returncode == 0 and not checkpoint.exists()
    unbroken = jaxcamf.fit(posterior, ess=30_000, progress=False)
    np.testing.assert_array_equal(cases.stacked(jaxcamf.load_result(out)), cases.stacked(unbroken))
