"""Which GPUs each process of a job opens, so that every card is used once.

JAX would give each task of SLURM the one card that has its number on the node, and any other process all of them.
"""

import warnings
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import NamedTuple

from jaxcamf.errors import JaxcamfWarning


class View(NamedTuple):
    """What one process sees of its machine's cards.

    Attributes:
        host: the machine's name.
        cards: their names. Tasks that SLURM confines to cards of their own may each call theirs 0.
        for_task: how many SLURM was asked to give each task, or 0.
        on_node: how many SLURM gave all the tasks on this machine, or 0.
    """

    host: str
    cards: Sequence[str]
    for_task: int
    on_node: int


def installed_cards() -> int:
    """Counted without opening any."""
    return len(list(Path("/dev").glob("nvidia[0-9]*")))


def view_from(environment: Mapping[str, str], host: str, installed: int) -> View:
    """A process sees all the `installed` cards, unless its `environment` lists some."""
    listed = environment.get("CUDA_VISIBLE_DEVICES", environment.get("ROCR_VISIBLE_DEVICES"))
    names = map(str, range(installed)) if listed is None else listed.replace(",", " ").split()
    cards = [name for name in names if name not in ("-1", "NoDevFiles")]

    def count(variable: str) -> int:
        # A type may come first, as in a100:2.
        number = environment.get(variable, "").rpartition(":")[2]
        return int(number) if number.isdecimal() else 0

    return View(host, cards, count("SLURM_GPUS_PER_TASK"), count("SLURM_GPUS_ON_NODE"))


def cards_to_open(views: Sequence[View], number: int) -> list[int] | None:
    """The cards of the process of that `number`, by their positions among those that it sees. None leaves it to JAX.

    `views` holds those of all the job's processes, in order.
    """
    shares = [_share(views, other) for other in range(len(views))]
    own = shares[number]
    if own is None:
        return None
    # JAX's collectives need as many devices in each process.
    fewest = min(len(share) for share in shares if share is not None)
    if len(own) > fewest:
        message = (
            f"process {number} leaves {len(own) - fewest} of its {len(own)} GPUs idle, since every process must use "
            "as many. Start one process for each card"
        )
        warnings.warn(message, JaxcamfWarning, stacklevel=2)
    return own[:fewest]


def _share(views: Sequence[View], number: int) -> list[int] | None:
    """The processes of a machine that see the same cards deal them out among themselves."""
    view = views[number]
    seen = len(view.cards)
    alike = [i for i, other in enumerate(views) if (other.host, other.cards) == (view.host, view.cards)]
    turn = alike.index(number)
    if not seen:
        # There may be cards of a kind that is not counted here. A CPU ignores the choice.
        return None if len(alike) == 1 else [turn]
    # If the node's cards are enough for all that its tasks see, no two see the same one, whatever they call it.
    seen_on_node = sum(len(other.cards) for other in views if other.host == view.host)
    is_confined = seen == view.for_task or seen_on_node <= view.on_node
    if is_confined:
        return list(range(seen))
    # Where there are more processes than cards, they take them in turn.
    return list(range(turn % seen, seen, len(alike)))
