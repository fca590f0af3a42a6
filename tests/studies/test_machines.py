"""What can be checked of GPUs and Slurm without either: the programs lowered for CUDA, and mocked variables."""

import errno
import fcntl
import os
import re
import subprocess
from pathlib import Path
from types import SimpleNamespace

import jax
import numpy as np
import pytest

import irjax
from irjax._analysis import batches
from irjax._cli import launch
from irjax._running import devices, effort, loops
from irjax._studies import lock

SRUN = {"SLURM_JOB_ID": "7", "SLURM_STEP_NODELIST": "127.0.0.1", "SLURM_NTASKS": "6", "SLURM_PROCID": "5"}
SRUN |= {"SLURM_LOCALID": "0", "SLURM_NODEID": "2", "CUDA_VISIBLE_DEVICES": "0,1,2,3"}


def loop_lengths(function, platform, *arguments):
    """The fixed numbers of steps of the loops in the lowered program."""
    text = jax.jit(function).trace(*arguments).lower(lowering_platforms=(platform,)).as_text()
    return [
        int(steps)
        for steps in re.findall(
            r"cond \{\s+%\S+ = stablehlo.constant dense<(\d+)> : tensor<i\d+>\s+%\S+ = stablehlo.compare", text
        )
    ]


@pytest.mark.parametrize("family", [irjax.LogLogistic, lambda *values: irjax.PTIR(*values, 0.7)])
def test_a_likelihood_takes_its_rows_one_by_one_only_on_a_cpu(family):
    def on_a_grid(times):
        return irjax.log_likelihood(family(np.ones((64, 64)), np.ones((64, 1))), irjax.Lifetimes.from_times(times))

    cpu, cuda = (loop_lengths(on_a_grid, platform, np.ones(1000)) for platform in ("cpu", "cuda"))
    assert np.prod(cpu) >= 200 and np.prod(cuda) <= 16


def test_batches_and_sweeps_take_more_members_at_once_on_a_gpu(monkeypatch):
    def steps(platform):
        batch = loop_lengths(irjax.batched(jax.numpy.sin), platform, np.ones(8192))
        return max(batch), max(loop_lengths(lambda x: loops.map_members(jax.numpy.sin, x), platform, np.ones(128)))

    count = jax.local_device_count()
    monkeypatch.setattr(jax, "default_backend", lambda: "cpu")
    assert steps("cpu") == (128 // count, 128)
    monkeypatch.setattr(jax, "default_backend", lambda: "gpu")
    assert steps("cuda") == (max(2 // count, 1), 2)


def test_the_compiler_knows_the_options_for_a_gpu(monkeypatch):
    monkeypatch.setattr(jax, "default_backend", lambda: "gpu")
    options = effort.compiler_options()
    assert options and jax.jit(jax.numpy.negative, compiler_options=options)(2.0) == -2.0


def test_a_batch_on_a_gpu_asks_for_its_memory_once_for_each_shape(monkeypatch):
    asked = []
    monkeypatch.setattr(jax, "default_backend", lambda: "gpu")
    monkeypatch.setattr(batches, "check_memory", asked.append)
    sines = irjax.batched(jax.numpy.sin)
    for size in (8, 8, 16, 8):
        np.testing.assert_allclose(sines(np.ones(size)), np.sin(1.0))
    assert len(asked) == 2


def test_a_small_single_fit_leaves_an_accelerator_for_the_cpu(monkeypatch):
    def chosen_for(*arguments):
        with devices.placed_for_one_call(list(arguments)):
            return devices.platform()

    times = np.array([1.2, 0.7, 2.1, 1.5, 0.9])
    expected = float(irjax.fit("weibull", times).estimate("shape"))
    monkeypatch.setattr(jax, "default_backend", lambda: "gpu")
    monkeypatch.setitem(jax.config._value_holders, "jax_platforms", SimpleNamespace(value=None))
    assert [chosen_for(times), chosen_for(np.ones(10**6))] == ["cpu", "gpu"]
    assert chosen_for(SimpleNamespace(committed=True, devices=lambda: [SimpleNamespace(platform="gpu")])) == "gpu"
    assert irjax.fit("weibull", times).estimate("shape") == pytest.approx(expected, rel=1e-12)


def test_a_study_leaves_a_tpu_for_the_cpu_and_says_so(monkeypatch):
    monkeypatch.setattr(jax, "default_backend", lambda: "tpu")
    monkeypatch.setitem(jax.config._value_holders, "jax_platforms", SimpleNamespace(value=None))
    with pytest.warns(irjax.IrjaxWarning, match="working on the CPU"):
        results = irjax.study({"model": "rayleigh", "truths": [{"theta": 1.0}], "sizes": [50], "replications": 500})
    assert results.valid.min() == 500


@pytest.mark.parametrize(
    ("job", "gpus"),
    [
        ({"SLURM_STEP_TASKS_PER_NODE": "1(x6)"}, [0, 1, 2, 3]),
        ({"SLURM_STEP_TASKS_PER_NODE": "4(x3)", "SLURM_GPUS_PER_TASK": "1", "SLURM_GPU_BIND": "none"}, [0]),
        ({"SLURM_STEP_TASKS_PER_NODE": "1(x2),4", "SLURM_LOCALID": "3"}, [3]),
        ({"SLURM_STEP_TASKS_PER_NODE": "2(x3)", "SLURM_LOCALID": "1"}, [1, 3]),
        ({"SLURM_STEP_NUM_NODES": "1", "SLURM_LOCALID": "5"}, [1]),
        ({"SLURM_GPUS_PER_TASK": "1", "SLURM_LOCALID": "3", "CUDA_VISIBLE_DEVICES": "3"}, [0]),
        ({"SLURM_TRES_PER_TASK": "cpu=8,gres/gpu=2", "SLURM_LOCALID": "1", "CUDA_VISIBLE_DEVICES": "2,3"}, [0, 1]),
        ({"SLURM_LOCALID": "3", "CUDA_VISIBLE_DEVICES": "0"}, [0]),
        ({"CUDA_VISIBLE_DEVICES": ""}, []),
    ],
)
def test_the_tasks_of_a_node_share_its_gpus(job, gpus, monkeypatch, cli, tmp_path):
    def initialize(*_, local_device_ids, coordinator_bind_address):
        raise irjax.InputError(f"{local_device_ids} at {coordinator_bind_address}")

    for name, value in (SRUN | job).items():
        monkeypatch.setenv(name, value)
    monkeypatch.setenv("XLA_PYTHON_CLIENT_MEM_FRACTION", "0.5")
    monkeypatch.setattr(launch.jax.distributed, "initialize", initialize)
    monkeypatch.setattr(launch.jax.config, "update", lambda *_: None)
    message = cli("study", "rayleigh", "--out", tmp_path, "--distributed", "--coordinator", "127.0.0.1:1")[2]
    assert f"{gpus} at 127.0.0.1:1" in message


def test_tasks_that_share_a_gpu_divide_its_memory_and_the_first_says_where_it_listens(monkeypatch, cli, tmp_path):
    def initialize(*_, **__):
        raise irjax.InputError(f"share {os.environ['XLA_PYTHON_CLIENT_MEM_FRACTION']}")

    job = {"SLURM_STEP_TASKS_PER_NODE": "3(x3)", "CUDA_VISIBLE_DEVICES": "0", "SLURM_PROCID": "0"}
    monkeypatch.setattr(os, "environ", dict(os.environ) | SRUN | job)
    monkeypatch.setattr(launch.jax.distributed, "initialize", initialize)
    monkeypatch.setattr(launch.jax.config, "update", lambda *_: None)
    message = cli("study", "rayleigh", "--out", tmp_path, "--distributed")[2]
    assert "share 0.250" in message and "listening on every address" in message


@pytest.mark.parametrize(
    ("job", "words"), [({"SLURM_JOB_ID": "7"}, "srun"), (SRUN | {"SLURM_STEP_NUM_NODES": "2"}, "loopback")]
)
def test_a_job_that_could_not_start_is_refused(job, words, monkeypatch, cli, tmp_path):
    for name, value in job.items():
        monkeypatch.setenv(name, value)
    status, _, message = cli("study", "rayleigh", "--out", tmp_path, "--distributed", "--coordinator", "127.0.0.1:1")
    assert status == 2 and words in message


def test_without_flock_a_live_run_keeps_its_folder_and_a_killed_one_does_not(monkeypatch, tmp_path):
    def unsupported(*_):
        raise OSError(errno.ENOSYS, "Function not implemented")

    monkeypatch.setattr(fcntl, "flock", unsupported)
    monkeypatch.setattr(lock, "HEARTBEAT_SECONDS", 0.1)
    (tmp_path / lock.LEASE).write_text("left by a killed run")
    with lock.held(tmp_path), pytest.raises(irjax.InputError, match="Another run"), lock.held(tmp_path):
        pass
    assert not (tmp_path / lock.LEASE).exists()


def test_a_lock_that_other_machines_cannot_see_is_not_enough(monkeypatch, tmp_path):
    monkeypatch.setattr(lock, "HEARTBEAT_SECONDS", 0.1)
    with lock.held(tmp_path):
        monkeypatch.setattr(lock, "LOCK", "seen-on-the-second-node")
        monkeypatch.setattr(lock.socket, "gethostname", lambda: "second")
        with pytest.raises(irjax.InputError, match="Another run"), lock.held(tmp_path):
            pass


@pytest.mark.parametrize(
    ("srun", "status", "requeued"),
    [("exit 0", 0, False), ("exit 3", 3, False), ("sleep 1; kill -USR1 $PPID; sleep 1; exit 143", 143, True)],
)
def test_the_manuals_slurm_script_ends_as_its_study_does(srun, status, requeued, tmp_path):
    page = (Path(__file__).parents[2] / "docs" / "clusters.md").read_text(encoding="utf-8")
    mocks = {
        "srun": f'echo "$@" > srun.log; {srun}',
        "scontrol": 'echo "$@" >> scontrol.log; echo " NodeAddr=127.0.0.1 A=b"',
    }
    for name, body in mocks.items():
        (tmp_path / name).write_text(f"#!/bin/sh\n{body}\n")
        (tmp_path / name).chmod(0o755)
    job = {"SLURM_JOB_ID": "1234567", "SLURM_CPUS_PER_TASK": "16", "PATH": f"{tmp_path}:{os.environ['PATH']}"}
    script = page.split("```sh\n")[1].split("```")[0]
    assert subprocess.run(["bash", "-c", script], env=job, cwd=tmp_path).returncode == status
    assert "--coordinator 127.0.0.1:24567" in (tmp_path / "srun.log").read_text()
    assert ("requeue 1234567" in (tmp_path / "scontrol.log").read_text()) == requeued
