"""All that a run's draws depend on, by which a checkpoint is known to be its own."""

from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from jaxcamf.fitting.plan import Plan
from jaxcamf.posterior import specification
from jaxcamf.posterior.posterior import Posterior
from jaxcamf.result.migrations import checkpoint_from_older_format, survey_identity
from jaxcamf.sampling.checkpoint import Checkpoint
from jaxcamf.sampling.run import Run
from jaxcamf.survey.groups import AnySample, GroupedSample
from jaxcamf.survey.stored import survey_to_dict


def data_identity(sample: AnySample) -> dict[str, Any]:
    surveys = [survey_identity(survey_to_dict(member.survey)) for member in sample.members.values()]
    return {"data": sample.digest, "survey": surveys if isinstance(sample, GroupedSample) else surveys[0]}


def checkpoint_of(path: Path, posterior: Posterior, run: Run, plan: Plan) -> Checkpoint:
    """`max_draws` is no part of a run's identity, so that an unconverged one can be resumed with a higher cap."""

    identity = data_identity(posterior.sample) | specification.describe(posterior)
    identity |= specification.describe_components(posterior)
    identity |= {"sampler": plan.sampler, "ess": plan.ess, "chains": plan.chains, "precision": run.executor.precision}
    identity |= plan.settings
    # One value of the density notices any change that no setting records, as in a user's own selection.
    probe = float(np.nan_to_num(run.records(np.zeros(run.target.dim)).log_density, neginf=0))
    identity |= {"seed": run.seed, "log density": probe}
    migrate = partial(checkpoint_from_older_format, path, identity, posterior.sample, run.records)
    return Checkpoint(path, identity, migrate)
