"""Compile irjax's main programs for a T4 and an H100, on a machine with neither, and report their memory and loops.

It needs JAX's CUDA plugin, so give it an environment of its own:

    pip install . jax-cuda12-plugin jax-cuda12-pjrt nvidia-cuda-nvcc-cu12
    python scripts/for_gpu.py

The host waits for the device at every step of a loop whose length is not known. Nothing here measures speed.
"""

import os

# Tuning kernels and CUB's sort would each need a device.
os.environ["XLA_FLAGS"] = "--xla_gpu_autotune_level=0 --xla_gpu_enable_cub_radix_sort=false"
os.environ |= {"JAX_PLATFORMS": "cpu", "JAX_SKIP_CUDA_CONSTRAINTS_CHECK": "1", "IRJAX_CACHE": "off"}

from collections.abc import Callable, Iterator
from typing import Any, NamedTuple
from unittest.mock import patch

import jax
import numpy as np
from jax.experimental import topologies

import irjax
from irjax._running import batches, devices

jax.config.update("jax_enable_x64", True)


class Gpu(NamedTuple):
    """From NVIDIA's data sheets."""

    capability: tuple[int, int]
    cores: int
    units_in_a_core: int
    threads_in_a_core: int
    shared_bytes: int
    gigabytes_a_second: int
    gibibytes: int

    def device(self) -> Any:
        numbers = {
            "core_count": self.cores,
            "fpus_per_core": self.units_in_a_core,
            "threads_per_core_limit": self.threads_in_a_core,
            "threads_per_block_limit": 1024,
            "threads_per_warp": 32,
            "clock_rate_ghz": 1.6,
            "shared_memory_per_core": self.shared_bytes,
            "shared_memory_per_block": 48 * 2**10,
            "shared_memory_per_block_optin": self.shared_bytes - 2**10,
            "block_dim_limit_x": 2**31 - 1,
            "block_dim_limit_y": 2**16 - 1,
            "block_dim_limit_z": 2**16 - 1,
            "l2_cache_size": 2**22,
            "registers_per_core_limit": 2**16,
            "registers_per_block_limit": 2**16,
            "memory_bandwidth": self.gigabytes_a_second * 10**9,
            "device_memory_size": self.gibibytes * 2**30,
        }
        facts = " ".join(f"{key}: {value}" for key, value in numbers.items())
        facts += " cuda_compute_capability {{ major: {} minor: {} }}".format(*self.capability)
        versions = "dnn_version_info { major: 9 minor: 7 } runtime_version { major: 12 minor: 8 }"
        config = f'platform_name: "CUDA" {versions} gpu_device_info {{ {facts} }}'
        return topologies.get_topology_desc(platform="cuda", target_config=config, topology="1x1x1").devices[0]


GPUS = {"T4": Gpu((7, 5), 40, 64, 1024, 65_536, 320, 15), "H100": Gpu((9, 0), 132, 128, 2048, 233_472, 3352, 79)}
STUDY = {
    "model": "generalised-exponential",
    "truths": [{"scale": 1.0, "shape": 1.5}],
    "schemes": [{"type": "type-ii", "units": 40, "failures": 30}],
    "level": 0.95,
    "replications": 2000,
}


def programs_of_study() -> Iterator[tuple[str, Callable[..., Any], tuple[Any, ...]]]:
    """The first batch of each kind that it runs, with as many members in a block as a GPU would get."""
    seen, call = {}, batches.Batch.__call__

    def noted(batch: batches.Batch, function: Any, shared: Any, members: Any) -> Any:
        seen.setdefault(function, (batch.block * devices._ACCELERATOR_FACTOR, shared, members))
        return call(batch, function, shared, members)

    with patch.object(batches.Batch, "__call__", noted):
        irjax.study(STUDY)
    for function, (block, shared, members) in seen.items():
        filled = jax.tree.map(lambda rows, block=block: np.resize(rows, (block, *rows.shape[1:])), members)
        yield f"study: {function.__name__} × {block:,}", jax.vmap(function, (None, 0)), (shared, filled)


def gradients() -> tuple[str, Callable[..., Any], tuple[Any, ...]]:
    def estimate(times: Any, failed: Any) -> Any:
        data = irjax.Lifetimes.from_times(times, failed)
        return irjax.fit("log-logistic", data).estimate("shape")

    return "jit(vmap(grad)), 1,000 × 500 rows", jax.vmap(jax.grad(estimate)), (np.ones((1000, 500)),) * 2


def report(gpu: Gpu, function: Callable[..., Any], arguments: tuple[Any, ...]) -> tuple[int, int, int]:
    """The kernels, the loops of unknown length, and the working memory in MiB."""
    place = jax.sharding.SingleDeviceSharding(gpu.device())
    shapes = jax.tree.map(
        lambda x: jax.ShapeDtypeStruct(np.shape(x), jax.numpy.result_type(x), sharding=place), arguments
    )
    with patch.object(jax, "default_backend", lambda: "gpu"):
        traced = jax.jit(function, out_shardings=place).trace(*shapes)
    program = traced.lower(lowering_platforms=("cuda",)).compile()
    lines = program.as_text().splitlines()
    unknown_loops = sum(" while(" in line and "known_trip_count" not in line for line in lines)
    return (
        sum(" fusion(" in line for line in lines),
        unknown_loops,
        program.memory_analysis().temp_size_in_bytes // 2**20,
    )


def main() -> None:
    print(f"{'program':40}{'GPU':>6}{'kernels':>9}{'open loops':>12}{'MiB':>8}")
    for label, function, arguments in [*programs_of_study(), gradients()]:
        for name, gpu in GPUS.items():
            print(f"{label:40}{name:>6}" + "{:9}{:12}{:8}".format(*report(gpu, function, arguments)), flush=True)


if __name__ == "__main__":
    main()
