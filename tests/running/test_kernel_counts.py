"""Compiling takes 4 to 30 ms a fused kernel, so the number of kernels is the budget of a first run."""

import jax
import numpy as np
import pytest

import irjax
from irjax._running import programs

pytestmark = pytest.mark.long

HEADROOM = 1.3  # versions of JAX fuse a little differently


@pytest.fixture
def kernels(monkeypatch, tmp_path):
    """Gives the number in all the programs that have been run."""
    monkeypatch.setenv("IRJAX_CACHE", str(tmp_path))
    programs.forget()
    used, run = set(), programs.Program._run
    monkeypatch.setattr(programs.Program, "_run", lambda program, leaves: used.add(program) or run(program, leaves))
    return lambda: sum(program.kernels for program in used)


def test_a_ptir_study_stays_within_its_kernels(kernels):
    spec = {"model": "ptir", "fix": {"lam": 0.7}, "truths": [{"theta": 1.0, "beta": 1.0}], "sizes": [30]}
    losses = ["minimum-expected", "squared", "precautionary", "linex:-2"]
    priors = {"default": "jeffreys", "gamma": ["theta=gamma:0.1,0.2", "beta=gamma:0.3,0.4"]}
    irjax.study(spec | {"losses": losses, "priors": priors, "level": 0.95, "replications": 4})
    assert 0 < kernels() < HEADROOM * 640


@pytest.mark.quick
def test_a_weibull_fit_stays_within_its_kernels(kernels, cli):
    assert cli("fit", "generator-fans", "--model", "weibull", "--target", "quantile:0.1")[0] == 0
    assert 0 < kernels() < HEADROOM * (370 if jax.__version_info__ < (0, 11) else 540)  # JAX 0.12 fuses less


def test_a_mixture_stays_within_its_kernels(kernels, cli, tmp_path):
    np.savetxt(path := tmp_path / "lives.csv", np.random.default_rng(0).weibull(1.7, 50))
    assert cli("fit", path, "--model", "mixture:weibull,weibull", "--brief")[0] == 0
    assert 0 < kernels() < HEADROOM * (1350 if jax.__version_info__ < (0, 11) else 2000)


def test_a_covariate_under_a_new_name_compiles_nothing_and_keeps_that_name(kernels, cli, tmp_path, monkeypatch):
    rows = "".join(f"{900 / heat * (1 + step):.1f},{heat}\n" for heat in (40, 60, 80) for step in range(6))
    printed, compiled, compile_program = {}, [], programs.Program._compile
    monkeypatch.setattr(programs.Program, "_compile", lambda own: compiled.append(own) or compile_program(own))
    for name in ("celsius", "oven"):
        (path := tmp_path / "test.csv").write_text(f"time,{name}\n{rows}")
        programs.forget()
        compiled.clear()
        printed[name] = cli(
            "fit", path, "--model", "weibull", f"--covariate={name}:arrhenius", f"--at={name}=25", "--json"
        )[1]
    assert not compiled
    assert "effect:oven" in printed["oven"] and printed["oven"] == printed["celsius"].replace("celsius", "oven")
