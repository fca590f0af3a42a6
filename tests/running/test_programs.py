"""The cache of compiled programs must never change an answer, and may cost only time."""

import json
import os
import subprocess
import sys

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from numpyro.distributions.constraints import positive

import irjax
from irjax._running import program_files, program_keys, program_store, programs
from irjax._running.stages import stage

pytestmark = pytest.mark.long

TRACED = []


@stage
def doubled(x):
    TRACED.append(x.shape)
    return {"twice": 2 * x}


@pytest.fixture
def folder(tmp_path, monkeypatch):
    monkeypatch.setenv("IRJAX_CACHE", str(tmp_path))
    return program_store.cache_folder()


def compiles(x=(1.0, 2.0)):
    """Whether a new process would have to compile. The answer must be right either way."""
    programs.forget()
    TRACED.clear()
    np.testing.assert_array_equal(doubled(np.array(x))["twice"], 2 * np.array(x))
    return bool(TRACED)


@pytest.mark.quick
def test_a_program_is_kept_in_a_private_folder_and_found_again(folder):
    assert (compiles(), compiles((3.0, 4.0))) == (True, False)
    (path,) = folder.iterdir()
    assert (folder.stat().st_mode & 0o777, path.stat().st_mode & 0o777) == (0o700, 0o600)


@pytest.mark.quick
def test_a_loop_can_carry_the_result_of_a_loaded_program(folder):
    assert (compiles(), compiles()) == (True, False)
    start = doubled(np.array([1.0, 2.0]))["twice"]
    end = jax.lax.while_loop(lambda x: x[0] < 5, lambda x: jnp.arange(2.0) + x.sum(), start)
    assert end.tolist() == [6.0, 7.0]


@pytest.mark.quick
def test_the_key_covers_the_precision_the_code_the_libraries_and_the_machine(folder, monkeypatch, tmp_path):
    assert compiles()
    with jax.enable_x64(False):
        assert compiles()
    changes = {"_PACKAGE": tmp_path, "version": lambda _: "0", "_processor": lambda: "another"}
    for name, value in changes.items():
        with monkeypatch.context() as patch:
            patch.setattr(program_keys, name, value)
            patch.setattr(program_keys, "_installation", program_keys._installation.__wrapped__)
            patch.setattr(program_keys, "source_digest", program_keys.source_digest.__wrapped__)
            assert compiles(), name
    assert not compiles()


@pytest.mark.parametrize("harm", ["cut", "flip", "empty", "another's", "open file", "open folder"])
def test_a_damaged_or_exposed_program_is_never_loaded(folder, harm):
    compiles((1.0,))
    (other,) = folder.iterdir()
    compiles()
    (path,) = set(folder.iterdir()) - {other}
    content = path.read_bytes()
    flipped = content[:-99] + bytes([content[-99] ^ 1]) + content[-98:]
    path.write_bytes(
        {"cut": content[:-9], "flip": flipped, "empty": b"", "another's": other.read_bytes()}.get(harm, content)
    )
    if harm.startswith("open"):
        (path if harm == "open file" else folder).chmod(0o777)
    assert compiles()


@pytest.mark.parametrize("fault", [OSError(28, "No space left on device"), PermissionError(13, "Read-only")])
@pytest.mark.quick
def test_a_full_or_read_only_cache_costs_only_time(folder, monkeypatch, fault):
    def fail(*_, **__):
        raise fault

    monkeypatch.setattr(*((os, "replace") if fault.errno == 28 else (program_store.tempfile, "mkstemp")), fail)
    assert compiles() and compiles() and not list(folder.iterdir())


def test_a_program_that_jaxs_own_cache_supplied_costs_only_a_recompile(tmp_path):
    """The second run gets its executables from that cache and stores them, and the third loads them."""
    script = "import irjax; print(round(float(irjax.fit('inverse-rayleigh', [1.0, 1.0]).estimate('theta')), 4))"
    own = {"JAX_COMPILATION_CACHE_DIR": str(tmp_path / "jax"), "JAX_PERSISTENT_CACHE_MIN_COMPILE_TIME_SECS": "0"}
    for place, settings in (("first", own), ("second", own), ("second", {})):
        settings = os.environ | settings | {"IRJAX_CACHE": str(tmp_path / place)}
        run = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True, env=settings)
        assert (run.stdout, run.stderr) == ("1.0\n", "")


@pytest.mark.quick
def test_a_false_alarm_on_loading_is_dropped_and_other_messages_are_not(folder, monkeypatch, capfd):
    def load(*arguments, real=program_files.deserialize_and_load, **named):
        os.write(2, b"Loading XLA:CPU AOT result. Target machine feature +prefer-no-gather is not supported\nother\n")
        return real(*arguments, **named)

    monkeypatch.setattr(program_files, "_HAS_FALSE_ALARM", True)
    monkeypatch.setattr(program_files, "deserialize_and_load", load)
    assert (compiles(), compiles()) == (True, False) and capfd.readouterr().err == "other\n"


@pytest.mark.quick
def test_where_files_show_no_owner_only_the_users_own_profile_is_trusted(monkeypatch, tmp_path):
    monkeypatch.setenv("HOME", str(tmp_path / "me"))
    with monkeypatch.context() as windows:
        windows.delattr(os, "getuid")
        for place, is_used in (("me/cache", True), ("public", False), ("me/../public", False)):
            windows.setenv("IRJAX_CACHE", str(tmp_path / place))
            assert (program_store.cache_folder() is not None) == is_used


def test_a_study_and_a_fit_by_groups_compile_nothing_when_run_again(folder, tmp_path, cli, monkeypatch):
    (tmp_path / "groups.csv").write_text("time,lot\n1,a\n2,a\n4,b\n3,b\n")
    spec = {"model": "exponential", "truths": [{"scale": 1.0}], "replications": 20}
    spec |= {"schemes": [{"type": "type-i", "units": 20, "end": 2.0}]}

    def run():
        programs.forget()
        return irjax.study(spec), cli("fit", tmp_path / "groups.csv", "--by", "lot", "--target", "theta", "--json")

    results, output = run()
    monkeypatch.setattr(programs.Program, "_compile", None)
    again = run()
    assert output[0] == 0 and again[0].equals(results) and again[1] == output


@pytest.mark.quick
def test_the_cache_can_be_off_or_point_at_a_file(monkeypatch, tmp_path):
    (tmp_path / "file").write_text("mine")
    monkeypatch.chdir(tmp_path)
    for place, x in (("off", (1.0,) * 5), ("file", (1.0,) * 6)):
        monkeypatch.setenv("IRJAX_CACHE", place)
        assert compiles(x)
    assert [path.read_text() for path in tmp_path.iterdir()] == ["mine"]


@pytest.mark.quick
def test_the_least_recently_used_programs_make_room_and_other_files_stay(folder, monkeypatch):
    monkeypatch.setattr(program_store, "MOST_BYTES", 2500)
    for age, key in enumerate("ab"):
        program_store.save(folder, key, bytes(1000))
        os.utime(folder / f"{key}.program", (age, age))
    (folder / "notes.txt").write_bytes(bytes(9000))
    assert program_store.load(folder, "a") == bytes(1000)
    program_store.save(folder, "c", bytes(1000))
    assert sorted(path.name for path in folder.iterdir()) == ["a.program", "c.program", "notes.txt"]


def test_a_users_function_is_never_known_by_its_name(folder):
    for factor in (1.0, 3.0):
        programs.forget()
        law = irjax.define_family("same", {"life": positive}, cumulative_hazard=lambda t, life, f=factor: f * t / life)
        assert irjax.mle(law, [1.0, 3.0]).parameters["life"] == pytest.approx(2 * factor)
        posterior = irjax.fit("inverse-rayleigh", [1.0, 1.0])
        assert posterior.estimate(lambda law, f=factor: f * jnp.abs(law.theta)) == pytest.approx(factor)


def test_runs_at_once_and_a_later_one_on_another_length_agree_with_no_cache(folder, tmp_path, cli, monkeypatch):
    """The sampler of an unsheared law calls LAPACK, which a process that only loads programs must still link."""
    options = "--model exponential --prior scale=lognormal:0,1 --engine nuts --draws 50 --warmup 50 --chains 1"
    options += " --loss squared --json"
    for rows in (7, 90):
        np.savetxt(tmp_path / f"{rows}.txt", np.random.default_rng(rows).exponential(size=rows), "%.4f")

    def start(rows):
        command = [sys.executable, "-m", "irjax", "fit", tmp_path / f"{rows}.txt", *options.split()]
        return subprocess.Popen(command, stdout=subprocess.PIPE)

    first, second = (run.communicate()[0] for run in [start(7), start(7)])
    kept = set(folder.iterdir())
    later = json.loads(start(90).communicate()[0])
    assert json.loads(first) == json.loads(second) and set(folder.iterdir()) == kept
    monkeypatch.setenv("IRJAX_CACHE", "off")
    assert later == json.loads(cli("fit", tmp_path / "90.txt", *options.split())[1])


def test_no_thread_is_the_first_to_import_a_part_of_numpy():
    script = """
import sys, threading
from irjax._cli.main import main

late = []

class Watcher:
    def find_spec(self, name, *_):
        if name.startswith("numpy.") and threading.current_thread() is not threading.main_thread():
            late.append(name)

sys.meta_path.insert(0, Watcher())
main(["fit", "generator-fans", "--model", "exponential", "--target", "reliability:5000"])
print("late:", late)
"""
    run = subprocess.run(
        [sys.executable, "-c", script], capture_output=True, text=True, env=os.environ | {"IRJAX_CACHE": "off"}
    )
    assert run.stdout.endswith("late: []\n"), run.stdout + run.stderr
