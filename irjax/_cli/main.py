"""The entry point."""

import atexit
import gc
import os
import sys
import warnings
from argparse import Namespace
from collections import Counter
from collections.abc import Sequence
from contextlib import nullcontext
from importlib import import_module
from importlib.util import find_spec

from irjax._cli.parser import build_parser
from irjax._cli.waiting import showing_time
from irjax._errors import IrjaxError

_WITH_OWN_PROGRESS = ("study", "reproduce")
_SIMULATING = ("study", "reproduce", "plan")


def _choose_platform(options: Namespace) -> None:
    """A GPU would be slow at one fit's many short loops, and a TPU lacks double precision."""
    import jax

    from irjax._running.devices import ON_CPU_FOR_TPU

    if jax.config.values["jax_platforms"]:  # the user has chosen, as by JAX_PLATFORMS
        return
    if options.command in _SIMULATING and find_spec("libtpu") is None:
        return
    jax.config.update("jax_platforms", "cpu")
    if options.command in _SIMULATING:
        print(f"irjax {options.command}: {ON_CPU_FOR_TPU}", file=sys.stderr)


def _run(options: Namespace) -> None:
    if options.command == "data":  # reading needs no JAX
        return import_module("irjax._cli.data").run(options)
    import jax

    from irjax._running.effort import expecting

    jax.config.update("jax_enable_x64", getattr(options, "precision", "float64") == "float64")
    jax.config.update("jax_traceback_in_locations_limit", 0)  # source lines in programs slow their lowering
    with expecting(calls=1):
        return import_module(f"irjax._cli.{options.command}").run(options)


def _repeated_in_vain(options: Namespace) -> list[str]:
    """The options that were given more than once, but hold one value and no list."""
    flags = Counter(word.split("=")[0] for word in options.as_typed if word.startswith("--"))
    flags["--model"] -= len(getattr(options, "laws_of_modes", ()))
    values = {flag: getattr(options, flag[2:].replace("-", "_"), []) for flag, count in flags.items() if count > 1}
    return [flag for flag, value in values.items() if not isinstance(value, list | bool)]


def main(arguments: Sequence[str] | None = None) -> int:
    options = build_parser().parse_args(arguments)
    options.as_typed = list(sys.argv[1:] if arguments is None else arguments)
    # A console that cannot show a character in a user's text should not end the run.
    for stream in (sys.stdout, sys.stderr):
        if hasattr(stream, "reconfigure"):
            stream.reconfigure(errors="backslashreplace")
    if arguments is None:
        # Importing and tracing make millions of lasting objects, which the collector would keep rescanning.
        gc.set_threshold(500_000)
        atexit.register(gc.freeze)
        warnings.formatwarning = lambda message, *_, **__: f"irjax {options.command}: warning: {message}\n"
    for flag in _repeated_in_vain(options):
        print(f"irjax {options.command}: warning: {flag} takes one value, so only the last is used.", file=sys.stderr)
    try:
        if arguments is None and options.command != "data":  # a program that calls this keeps its own devices
            _choose_platform(options)
        with nullcontext() if options.command in _WITH_OWN_PROGRESS else showing_time(f"irjax {options.command}"):
            _run(options)
        sys.stdout.flush()
    except BrokenPipeError:
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
    except (IrjaxError, OSError) as error:
        message = (
            f"{error.filename}: {error.strerror}." if isinstance(error, OSError) and error.filename else str(error)
        )
        if priors := getattr(error, "_working_priors", None):
            message += f"\nThis command works: {import_module('irjax._cli.shared').with_priors(options, priors)}"
        print(f"irjax {options.command}: {message}", file=sys.stderr)
        return 2
    except KeyboardInterrupt:
        print("Interrupted.", file=sys.stderr)
        return 130
    return 0
