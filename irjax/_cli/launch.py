"""Starting a study's process under Slurm or by hand, and stopping it on request."""

import ipaddress
import math
import os
import re
import signal
import socket
import sys
from argparse import Namespace
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from typing import Any

import jax

from irjax._errors import InputError

_SET_BY_SRUN = ("SLURM_JOB_ID", "SLURM_STEP_NODELIST", "SLURM_NTASKS", "SLURM_PROCID", "SLURM_LOCALID")
_USUAL_SHARE_OF_A_GPU = 0.75


class Terminated(BaseException):
    """SIGTERM, which a scheduler sends at a job's time limit. Like an interrupt, it unwinds to the checkpoint."""


@contextmanager
def stopping_on_sigterm() -> Iterator[None]:
    """This must follow `join_cluster`, in which JAX installs a handler that only records the signal."""

    def stop(*_: Any) -> None:
        signal.signal(signal.SIGTERM, signal.SIG_IGN)  # a second one must not cut the last checkpoint short
        raise Terminated

    previous = signal.signal(signal.SIGTERM, stop)
    try:
        yield
    finally:
        signal.signal(signal.SIGTERM, previous or signal.SIG_DFL)


def _tasks_on_this_node(slurm: Mapping[str, str]) -> int:
    """Slurm lists them by node, as in "4(x2),1"."""
    listed = re.findall(
        r"(\d+)(?:\(x(\d+)\))?", slurm.get("SLURM_STEP_TASKS_PER_NODE") or slurm.get("SLURM_TASKS_PER_NODE", "")
    )
    by_node = [int(tasks) for tasks, nodes in listed for _ in range(int(nodes or 1))]
    node = int(slurm.get("SLURM_NODEID", 0))
    if node < len(by_node):
        return by_node[node]
    nodes = int(slurm.get("SLURM_STEP_NUM_NODES") or slurm.get("SLURM_NNODES") or 1)
    return math.ceil(int(slurm["SLURM_NTASKS"]) / nodes)


def own_gpus(slurm: Mapping[str, str]) -> tuple[list[int], int]:
    """This task's share of the GPUs that it can see, and how many tasks use each of those.

    JAX's own choice, one GPU by the task's number, leaves the others idle under one task a node, and does not exist
    when Slurm has already given each task its own.
    """
    visible = slurm.get("CUDA_VISIBLE_DEVICES") or slurm.get("ROCR_VISIBLE_DEVICES")
    count = len(visible.split(",")) if visible else int(slurm.get("SLURM_GPUS_ON_NODE") or 0)
    tasks, task = _tasks_on_this_node(slurm), int(slurm["SLURM_LOCALID"])
    bound = "SLURM_GPUS_PER_TASK" in slurm or "gpu" in slurm.get("SLURM_TRES_PER_TASK", "")
    bound &= "none" not in (slurm.get("SLURM_GPU_BIND", "") + slurm.get("SLURM_TRES_BIND", ""))  # --gpu-bind=none
    if (bound and visible) or not count:
        return list(range(count)), 1
    if count >= tasks:
        return list(range(task, count, tasks)), 1
    return [task % count], len(range(task % count, tasks, count))


def _share_memory(tasks: int) -> None:
    """Each would otherwise claim three quarters of the GPU."""
    if tasks > 1 and not {"XLA_PYTHON_CLIENT_MEM_FRACTION", "XLA_CLIENT_MEM_FRACTION"} & set(os.environ):
        os.environ["XLA_PYTHON_CLIENT_MEM_FRACTION"] = f"{_USUAL_SHARE_OF_A_GPU / tasks:.3f}"


def _announce(options: Namespace) -> None:
    process = int(os.environ["SLURM_PROCID"]) if options.process_id is None else options.process_id
    address = options.coordinator or os.environ.get("JAX_COORDINATOR_BIND_ADDRESS")
    where = address or "every address of this node (--coordinator limits that)"
    if process == 0:
        print(f"irjax study: listening on {where}, without authentication.", file=sys.stderr, flush=True)


def _require_reachable(coordinator: str, slurm: Mapping[str, str]) -> None:
    host = coordinator.rpartition(":")[0].strip("[]")
    try:
        loopback = ipaddress.ip_address(socket.getaddrinfo(host, None)[0][4][0]).is_loopback
    except OSError:
        raise InputError(f"The coordinator's host {host!r} is not known here. Give its address instead.") from None
    if loopback and int(slurm.get("SLURM_STEP_NUM_NODES", 1)) > 1:
        raise InputError(
            f"{host} is a loopback address on this node, so the other nodes cannot reach it. "
            "Give the first node's address on the network that the nodes share; `ip -brief address` lists them."
        )


def join_cluster(options: Namespace) -> None:
    explicit = (options.coordinator, options.processes, options.process_id)
    if not options.distributed and explicit == (None, None, None):
        return
    under_srun = all(name in os.environ for name in _SET_BY_SRUN)
    if None in explicit and not under_srun:
        raise InputError(
            "Start this with srun, which tells each process its place, or give all of --coordinator, --processes "
            "and --process-id. For one process, leave out --distributed."
        )
    if None not in explicit and not 0 <= options.process_id < options.processes:
        raise InputError("--process-id counts from 0 and must be below --processes.")
    if options.coordinator:
        if not re.fullmatch(r".+:\d+", options.coordinator):
            raise InputError(f"--coordinator takes HOST:PORT; got {options.coordinator!r}.")
        _require_reachable(options.coordinator, os.environ)
    # The processes only exchange sums through the coordinator, so no other port needs to be open.
    jax.config.update("jax_cpu_collectives_implementation", None)
    gpus, sharing = own_gpus(os.environ) if under_srun and "JAX_LOCAL_DEVICE_IDS" not in os.environ else (None, 1)
    _share_memory(sharing)
    _announce(options)
    jax.distributed.initialize(
        *explicit,
        local_device_ids=gpus,
        coordinator_bind_address=options.coordinator,
    )
