"""A process's place in a job, and its cards, from the environment alone."""

import pytest

from jaxcamf import InputError, JaxcamfWarning
from jaxcamf.cli.cards import cards_to_open, view_from
from jaxcamf.cli.launch import Place, place_in_job

SLURM = {"SLURM_JOB_ID": "8197", "SLURM_STEP_NODELIST": "gpu1", "SLURM_NTASKS": "8", "SLURM_PROCID": "5"}
MPI = {"OMPI_COMM_WORLD_SIZE": "4", "OMPI_COMM_WORLD_RANK": "3"}
BY_HAND = {"JAX_COORDINATOR_ADDRESS": "head:1234", "JAXCAMF_PROCESSES": "2", "JAXCAMF_PROCESS_ID": "1"}


@pytest.mark.parametrize(
    ("nodes", "first"),
    [("gpu1", "gpu1"), ("a,b[1-2]", "a"), ("gpu[007-009,012],cpu1", "gpu007"), ("r[2,4]n[01-08]-ib", "r2n01-ib")],
)
def test_slurms_tasks_meet_on_its_first_node_at_a_port_of_the_job(nodes, first):
    assert place_in_job(SLURM | {"SLURM_STEP_NODELIST": nodes}) == Place(5, 8, f"{first}:61445", "[::]:61445")


@pytest.mark.parametrize(
    ("uri", "host"), [("tcp://192.0.2.1,192.0.2.2:34911", "192.0.2.1"), ("tcp6://[fd00::1,fd00::2]:43370", "[fd00::1]")]
)
def test_open_mpi_comes_before_the_slurm_that_it_runs_in(uri, host):
    place = place_in_job(SLURM | MPI | {"OMPI_MCA_orte_hnp_uri": f"{7 * 4096}.0;{uri}"})
    assert place == Place(3, 4, f"{host}:61447", "[::]:61447")


def test_the_users_own_variables_come_first():
    assert place_in_job(SLURM | MPI | BY_HAND) == Place(1, 2, "head:1234", "[::]:1234")
    assert place_in_job(SLURM | {"JAX_COORDINATOR_PORT": "99"}).address == "gpu1:99"
    assert place_in_job(BY_HAND | {"JAX_COORDINATOR_BIND_ADDRESS": "head-ib:1234"}).listens_at == "head-ib:1234"


def test_a_job_on_localhost_listens_nowhere_else():
    assert place_in_job(SLURM | {"SLURM_STEP_NODELIST": "localhost"}).listens_at == "localhost:61445"


@pytest.mark.parametrize(
    ("environment", "message"),
    [
        ({}, "start with srun"),
        ({"SLURM_JOB_ID": "1", "SLURM_NTASKS": "4", "SLURM_PROCID": "0"}, "start with srun"),
        (MPI, "set JAX_COORDINATOR_ADDRESS"),
        ({"JAXCAMF_PROCESSES": "2"}, "JAXCAMF_PROCESS_ID is not set"),
        (BY_HAND | {"JAXCAMF_PROCESSES": "two"}, "whole number, not 'two'"),
        (BY_HAND | {"JAXCAMF_PROCESS_ID": "2"}, "counts from 0"),
        (BY_HAND | {"JAX_COORDINATOR_ADDRESS": "head"}, "host:port, not 'head'"),
    ],
)
def test_a_job_that_is_set_up_wrongly_is_told_how(environment, message):
    with pytest.raises(InputError, match=message):
        place_in_job(environment)


def opened(hosts, visible=None, installed=4, **variables):
    """Each process's cards. `hosts` has a letter for each, and `visible` is one list for all, or one for each."""
    lists = visible if isinstance(visible, list) else [visible] * len(hosts)
    environments = [variables | ({} if cards is None else {"CUDA_VISIBLE_DEVICES": cards}) for cards in lists]
    views = [view_from(environment, host, installed) for environment, host in zip(environments, hosts, strict=True)]
    return [cards_to_open(views, number) for number in range(len(views))]


def test_one_task_on_a_node_takes_all_its_cards():
    assert opened("a", "0,1,2,3", SLURM_GPUS_ON_NODE="4") == [[0, 1, 2, 3]]
    assert opened("ab", "2,3", SLURM_GPUS_ON_NODE="2") == [[0, 1], [0, 1]]


def test_tasks_that_see_all_of_a_nodes_cards_deal_them_out():
    assert opened("aaaabbbb", "0,1,2,3", SLURM_GPUS_ON_NODE="4") == [[0], [1], [2], [3]] * 2
    assert opened("abab", "0,1,2,3", SLURM_GPUS_ON_NODE="4") == [[0, 2], [0, 2], [1, 3], [1, 3]]
    # --gpus-per-task=1 --gpu-bind=none
    assert opened("aa", "2,3", SLURM_GPUS_PER_TASK="1", SLURM_GPUS_ON_NODE="2") == [[0], [1]]


def test_tasks_keep_the_cards_that_slurm_gave_to_each():
    assert opened("aaaa", ["0", "1", "2", "3"], SLURM_GPUS_PER_TASK="1") == [[0]] * 4
    # Within its own control group, each task's first card is 0.
    assert opened("aaaa", "0", SLURM_GPUS_PER_TASK="1") == [[0]] * 4
    assert opened("aa", "0,1", SLURM_GPUS_PER_TASK="a100:2") == [[0, 1]] * 2
    # --gpu-bind=per_task:2, and --gpu-bind=closest
    assert opened("aa", "0,1", SLURM_GPUS_ON_NODE="4") == [[0, 1]] * 2
    assert opened("aaaa", ["0,1", "0,1", "2,3", "2,3"], SLURM_GPUS_ON_NODE="4") == [[0], [1], [0], [1]]


def test_processes_started_by_hand_deal_out_each_machines_cards():
    assert opened("aaaa") == [[0], [1], [2], [3]]
    assert opened("ab") == [[0, 1, 2, 3]] * 2
    assert opened("aa", "GPU-8f1c,GPU-03be") == [[0], [1]]
    assert opened("aa", ["0,1", "2,3"]) == [[0, 1]] * 2
    assert opened("aa", installed=0, ROCR_VISIBLE_DEVICES="0,1,2,3") == [[0, 2], [1, 3]]


def test_no_process_asks_for_a_card_beyond_those_that_it_sees():
    assert opened("aaaa", "0,1") == [[0], [1], [0], [1]]


def test_cards_that_cannot_be_counted_go_one_to_each_process_of_a_machine():
    assert opened("aab", installed=0) == [[0], [1], None]


def test_all_processes_use_as_many_cards_and_say_so_if_one_is_idle():
    with pytest.warns(JaxcamfWarning, match="process 0 leaves 1 of its 2 GPUs idle") as caught:
        assert opened("aaa") == [[0], [1], [2]]
    assert len(caught) == 1
