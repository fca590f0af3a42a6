"""What several commands do alike."""

import contextlib
import os
import re
import shlex
import sys
from argparse import Namespace
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import fields, replace
from pathlib import Path
from typing import Any

from irjax._errors import InputError, unknown
from irjax._findings.serialising import as_json, as_plain
from irjax._io import bundled
from irjax._io.options import Options
from irjax._io.reading import Reading, describe_reading, read_earlier, read_running
from irjax._io.stated.covariates import without_unit
from irjax._report.data_phrases import describe_units
from irjax._report.tables import Block, as_text, printable

ANY_RELATION = "any"  # which `irjax data` gives a covariate that is named without one
_BY = re.compile(r"--by\b")
_READING_FLAGS = [*(f"--{field.name.replace('_', '-')}" for field in fields(Options)), "--suspensions"]


def read_data(options: Namespace) -> Reading:
    with _naming_pool(options):
        reading = _read(options)
    if getattr(options, "pool", None):
        reading.warnings[:] = [_BY.sub("--pool", warning) for warning in reading.warnings]
    warn(options, reading.warnings)
    return reading


@contextlib.contextmanager
def _naming_pool(options: Namespace) -> Iterator[None]:
    """The readers find the groups of --pool as they do those of --by, and name the latter."""
    try:
        yield
    except InputError as error:
        raise InputError(_BY.sub("--pool", str(error))) if getattr(options, "pool", None) else error from None


def read_earlier_data(options: Namespace, reading: Reading) -> Reading:
    source = options.earlier
    is_bundled = source in bundled.names() and not os.path.isfile(source)
    if not is_bundled and not os.path.exists(source):
        raise InputError(f"There is no file named {source!r}, for --earlier.")
    if os.path.exists(source) and os.path.exists(options.data) and os.path.samefile(source, options.data):
        raise InputError("--earlier names the data themselves, which would then count twice. Name another file.")
    choices = replace(_reading_options(options), by=options.pool)
    if is_bundled:
        choices, source = replace(choices, id=choices.id or bundled.id_of(source)), bundled.path_of(source)
    earlier = read_earlier(source, choices, reading)
    warn(options, [f"{options.earlier}: {warning}" for warning in earlier.warnings], reading.warnings)
    reading.account.append(f"the earlier data are those of {options.earlier} ({', '.join(earlier.notes)})")
    return earlier


def read_fleet(options: Namespace, reading: Reading) -> Reading:
    """The units that a forecast concerns."""
    if options.running is None:
        return reading
    if not (options.forecast or options.next) or options.cut_off:
        raise InputError("--running names the units for --forecast or --next. Give one of those, and no --cut-off.")
    with _naming_pool(options):
        fleet = read_running(options.running, _reading_options(options), reading)
    warn(options, [f"{options.running}: {warning}" for warning in fleet.warnings], reading.warnings)
    reading.account.append(f"the running units are those of {options.running} ({', '.join(fleet.notes)})")
    return fleet


def _pairs(texts: list[str], split: Callable[[str], tuple[str, str, str]], usage: str) -> dict[str, str]:
    pairs: dict[str, str] = {}
    for text in texts:
        name, _, value = (part.strip() for part in split(text))
        if not name or not value or name in pairs:
            raise InputError(f"{usage}, once for each column; got {text!r}.")
        pairs[name] = value
    return pairs


def covariate_options(options: Namespace) -> tuple[dict[str, str], dict[str, str], dict[str, Any]]:
    """The arguments `covariates`, `at` and `steps` of `irjax.fit`."""
    covariates, at, steps = (getattr(options, name, []) for name in ("covariate", "at", "steps"))
    histories = _pairs(steps, lambda text: text.partition("="), "--steps is written like celsius=0:40,500:80")
    return (
        _pairs(covariates, lambda text: text.rpartition(":"), "--covariate is written like celsius:arrhenius"),
        _pairs(at, lambda text: text.partition("="), "--at is written like celsius=25"),
        {name: [step.split(":") for step in history.split(",")] for name, history in histories.items()},
    )


def covariate_options_for(
    options: Namespace, reading: Reading
) -> tuple[dict[str, str], dict[str, str], dict[str, Any]]:
    """The same, where a stress's value in use may carry the unit that it has in these data."""
    relations, in_use, steps = covariate_options(options)
    for name, unit in reading.stress_units.items():
        if name in in_use:
            in_use[name] = without_unit(in_use[name], name, relations[name], unit)
    return relations, in_use, steps


def _reading_options(options: Namespace) -> Options:
    given = {field.name: getattr(options, field.name, None) for field in fields(Options)}
    # Where there is a sampler, --start NAME=VALUE is meant for it.
    columns = [text for text in options.start if "=" not in text or not hasattr(options, "engine")]
    if len(columns) > 1:
        raise InputError(f"--start takes one column, or NAME=VALUE for a chain; got {' and '.join(columns)}.")
    relations, _, steps = covariate_options(options)
    covariates = {name: None if kind == ANY_RELATION else kind for name, kind in relations.items() if name not in steps}
    start = columns[0] if columns else None
    given["by"] = given["by"] or getattr(options, "pool", None)
    return Options.of(**given | {"start": start, "covariates": covariates, "stepped": steps})


def warn_of_reading_without_data(options: Namespace, own: Sequence[str] = ()) -> None:
    """For a command that was given no file. `own` lists any options of those names that it has for itself."""
    given = [flag for flag in _READING_FLAGS if flag not in own and was_given(options, flag)]
    warn(options, [f"{flag} is for reading DATA, and none is given." for flag in given])


def command_for_comparing(options: Namespace, mode: str | None = None) -> str:
    """`irjax compare` on the same reading of the data. It takes one failure mode, and pooled groups one by one."""
    chosen = vars(options) | {"modes": None, "by": options.by or options.pool}
    if mode is not None:
        chosen |= {"status": options.modes, "failed": mode, "codes": None}
    words = ["irjax", "compare", options.data]
    for flag in (*_READING_FLAGS, "--covariate", "--at", "--steps"):
        given = chosen.get(flag[2:].replace("-", "_"))
        for value in given if isinstance(given, list) else [given]:
            if value is True:
                words.append(flag)
            elif isinstance(value, str) and not (flag == "--start" and "=" in value):
                words += [f"{flag}={value}"] if value.startswith("-") else [flag, value]
    return shlex.join(words)


def _read(options: Namespace) -> Reading:
    choices = _reading_options(options)
    if options.data == "-" or os.path.isfile(options.data):
        return describe_reading(options.data, choices, options.suspensions)
    if options.data in bundled.names():
        choices = replace(choices, id=choices.id or bundled.id_of(options.data))
        reading = describe_reading(bundled.path_of(options.data), choices, options.suspensions)
        note = f"bundled data. {bundled.describe(options.data).removesuffix('.')}"
        warnings = reading.warnings + _pooled(options, choices)
        return replace(reading, form=[note], unit=bundled.time_unit(options.data), warnings=warnings)
    if os.path.exists(options.data):
        return describe_reading(options.data, choices, options.suspensions)
    hint = unknown("data set", options.data, bundled.names())
    raise InputError(f"There is no file named {options.data!r}. {hint}")


def _pooled(options: Namespace, choices: Options) -> list[str]:
    """For a bundled accelerated test whose stress is not used."""
    used = (
        choices.by or choices.covariates or choices.stepped or options.command == "data" or "covariate" not in options
    )
    return [
        f"These units differ in {name}, and are pooled. Say --covariate {name}:RELATION --at {name}=VALUE."
        for name in bundled.stress_of(options.data)
        if not used
    ]


def describe_data(options: Namespace, reading: Reading, brief: bool = False) -> str:
    """How the data were read, and any warnings about that. Unless `brief`, also their name and their units."""
    lines = [printable(f"Read as: {'; '.join(reading.notes)}.")]
    if not brief:
        name = "standard input" if options.data == "-" else options.data
        lines = [f"Data: {name}", *lines, describe_units(reading.data.summary())]
    return "\n".join([*lines, *_warnings_for_output(reading)])


def _warnings_for_output(reading: Reading) -> list[str]:
    """They have gone to standard error already, which is enough only if the output goes to the same place."""
    with contextlib.suppress(OSError):  # a stream that a calling program has replaced has no file
        if os.path.sameopenfile(sys.stdout.fileno(), sys.stderr.fileno()):
            return []
    return [f"Warning: {printable(warning)}" for warning in reading.warnings]


def with_reading(result: Any, reading: Reading) -> dict[str, Any]:
    """The result as plain data, with how its data were read and any warnings about that."""
    plain = as_plain(result)
    return plain | {
        "warnings": reading.warnings + plain.get("warnings", []),
        "reading": reading.notes,
        "options": reading.words,
    }


def emit(options: Namespace, result: Any, blocks: list[Block]) -> None:
    print(as_json(result) if options.json else as_text(blocks))


def warn(options: Namespace, warnings: Iterable[str], kept: list[str] | None = None) -> None:
    """Print each warning to standard error at once, and add it to those that are `kept` for the document."""
    for warning in warnings:
        print(f"irjax {options.command}: warning: {printable(warning)}", file=sys.stderr)
        if kept is not None:
            kept.append(warning)


def was_given(options: Namespace, flag: str) -> bool:
    return any(word.split("=")[0] == flag for word in options.as_typed)


def command_with(options: Namespace, flag: str, values: Sequence[str], without: Sequence[str] = ()) -> str:
    """The user's own command, with these values of an option in place of its own."""
    words, dropped = options.as_typed, (flag, *without)
    after_flag = [False, *(word in dropped for word in words[:-1])]
    kept = [w for w, is_value in zip(words, after_flag, strict=True) if not is_value and w.split("=")[0] not in dropped]
    return shlex.join(["irjax", *kept, *(word for value in values for word in (flag, value))])


def with_priors(options: Namespace, priors: Sequence[str]) -> str:
    """The user's own command under these priors, which need not be conjugate."""
    is_conjugate = getattr(options, "engine", None) == "conjugate"
    return command_with(options, "--prior", priors, without=["--engine"] if is_conjugate else [])


def check_destination(path: str | None, suffix: str, options: Namespace) -> None:
    """Refuse before computing if a result could not be written, or would replace the user's data."""
    if path is None:
        return
    if Path(path).is_dir() or not Path(path).resolve().parent.is_dir():
        raise InputError(f"Cannot write {path}: name a file in a folder that exists.")
    given = (getattr(options, name, None) for name in ("data", "suspensions", "running", "earlier"))
    inputs = [name for name in given if name and os.path.exists(name)]
    if Path(path).suffix.lower() not in suffix.split() or any(
        Path(path).resolve() == Path(name).resolve() for name in inputs
    ):
        raise InputError(f"Cannot write {path}: give it a name of its own that ends in {suffix.split()[0]}.")


def whole_numbers(text: str, separator: str, usage: str) -> list[int]:
    parts = [part.strip() for part in text.split(separator)]
    if not all(part.isdecimal() for part in parts):
        raise InputError(f"{usage}; got {text!r}.")
    return [int(part) for part in parts]


def use_every_core() -> None:
    """Show JAX a device for each core. On a CPU, XLA otherwise runs most of a batch on one."""
    import jax

    from irjax._running.devices import usable_cores

    if "JAX_NUM_CPU_DEVICES" not in os.environ and "device_count" not in os.environ.get("XLA_FLAGS", ""):
        with contextlib.suppress(RuntimeError):  # JAX is running already, when a program calls `main`
            jax.config.update("jax_num_cpu_devices", usable_cores())
