"""The same study in real processes: killed and resumed, on one device and on two, and distributed."""

import json
import os
import signal
import socket
import subprocess
import sys
import time

import numpy as np
import pytest

import irjax

pytestmark = pytest.mark.long
REPLICATIONS = 4_000_000
SPEC = f'model = "rayleigh"\ntruths = [{{ theta = 2.0 }}]\nsizes = [5, 10]\nreplications = {REPLICATIONS}\n'


def start(folder, out, *options, devices=1):
    command = [
        sys.executable,
        "-m",
        "irjax",
        "study",
        folder / "spec.toml",
        "--out",
        folder / out,
        "--no-plots",
        *options,
    ]
    environment = {key: value for key, value in os.environ.items() if "proxy" not in key.lower()}
    environment |= {"JAX_PLATFORMS": "cpu", "JAX_NUM_CPU_DEVICES": str(devices)}
    return subprocess.Popen(command, env=environment, stdout=subprocess.DEVNULL, stderr=subprocess.PIPE, text=True)


def finish(process):
    try:
        errors = process.communicate(timeout=240)[1]
    finally:
        process.kill()
    assert process.returncode == 0, errors
    return errors


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder = tmp_path_factory.mktemp("study")
    (folder / "spec.toml").write_text(SPEC)
    assert "s left" in finish(start(folder, "plain"))
    return folder


def assert_same(folder, out, rtol=1e-10):
    ours, plain = (irjax.load_study(folder / name)[["value", "valid"]] for name in (out, "plain"))
    np.testing.assert_allclose(ours, plain, rtol=rtol)
    return json.loads((folder / out / "study.json").read_text())["runs"]


def test_killed_on_one_device_and_resumed_on_two(folder):
    process, checkpoint = start(folder, "killed"), folder / "killed" / "checkpoint.json"
    while not checkpoint.exists() and process.poll() is None:
        time.sleep(0.005)
    process.send_signal(signal.SIGKILL)
    process.communicate()
    assert 0 < sum(cell[0] for cell in json.loads(checkpoint.read_text())["cells"].values()) < 2 * REPLICATIONS
    with pytest.raises(irjax.InputError, match="resume"):
        irjax.load_study(folder / "killed")
    finish(start(folder, "killed", devices=2))
    assert [run["devices"] for run in assert_same(folder, "killed")] == [1, 2]


def test_two_distributed_processes_stop_at_sigterm_and_resume(folder):
    def both():
        with socket.socket() as probe:
            probe.bind(("127.0.0.1", 0))
            address = f"127.0.0.1:{probe.getsockname()[1]}"
        return [start(folder, "shared", "--coordinator", address, "--processes", "2", "--process-id", i) for i in "01"]

    processes = both()
    try:
        while not (folder / "shared" / "checkpoint.json").exists() and processes[0].poll() is None:
            time.sleep(0.005)
        for process in processes:
            process.terminate()
        assert "resumes" in processes[0].communicate(timeout=60)[1] and processes[0].returncode == 143
        processes[1].communicate(timeout=60)
        processes = both()
        for process in processes:
            finish(process)
    finally:
        for process in processes:
            process.kill()
    assert assert_same(folder, "shared")[0]["processes"] == 2


def test_single_precision_sees_the_same_samples(folder):
    finish(start(folder, "single", "--precision", "float32"))
    assert_same(folder, "single", rtol=1e-3)
