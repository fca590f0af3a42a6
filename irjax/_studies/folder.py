"""A study's folder: who may write it, and what it records."""

import json
import platform
from collections.abc import Iterator
from contextlib import contextmanager
from importlib.metadata import version
from pathlib import Path
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from irjax import __version__
from irjax._errors import InputError
from irjax._report.files import write_atomically
from irjax._running.devices import local_devices
from irjax._studies.fingerprints import Fingerprints, changed_functions
from irjax._studies.lock import LEASE, LOCK, held
from irjax._studies.spec import Spec, parse_spec
from irjax._studies.tally import Sums

FORMAT = 2  # format 1 lacks the metric `failures` and the law's formula. Such a folder resumes without them
_SAME_CDF = 1e-5  # rounding differs less than this between machines
RECORD, CHECKPOINT, _PARTIAL = "study.json", "checkpoint.json", ".partial"


def write_in_folder(path: Path, content: str | bytes) -> None:
    """Atomically. Whatever a kill leaves behind has one known name, so the folder can still be told as a study's."""
    write_atomically(path, content, _PARTIAL)


def _read_json(path: Path) -> dict[str, Any]:
    try:
        stored = json.loads(path.read_text(encoding="utf-8"))
        found = stored["format"]
    except FileNotFoundError:
        raise InputError(f"{path.parent} is not a study's folder: it has no {path.name}.") from None
    except (ValueError, KeyError, TypeError):
        raise InputError(f"{path} is damaged. Restore it, or run the study again in a new folder.") from None
    if found not in range(1, FORMAT + 1):
        raise InputError(f"{path} has format {found!r}, and this irjax reads formats 1 to {FORMAT}. Upgrade irjax.")
    return stored


def read_record(path: Path) -> dict[str, Any]:
    return _read_json(path / RECORD)


def precision() -> str:
    return jnp.result_type(float).name


def identity(spec: Spec) -> dict[str, Any]:
    """What must be the same for two runs to add to one set of sums. The order of priors fixes that of the cells."""
    return spec.model_dump() | {"precision": precision(), "priors": [list(pair) for pair in spec.priors.items()]}


def same_formula(one: dict[str, Any] | None, other: dict[str, Any] | None) -> bool:
    """Whether a stored record of a user's law agrees with a new one.

    A trace shows any change, but only under one version of JAX.
    """
    if one is None or other is None:
        return one is other
    # A record with no shallow traces holds one of them as its trace.
    same_trace = one["trace"] in ([other["trace"]] if "shallow_traces" in one else other["shallow_traces"])
    if one["parameters"] != other["parameters"] or (one["jax"] == other["jax"] and not same_trace):
        return False
    values = [np.array(record["cdf"], dtype=float) for record in (one, other)]
    return not np.any(np.abs(values[0] - values[1]) > _SAME_CDF)


class Folder:
    def __init__(self, path: Path, spec: Spec, formula: dict[str, Any] | None, functions: Fingerprints) -> None:
        self.path, self.spec, self.formula, self.functions = path, spec, formula, functions
        self.record: dict[str, Any] = {
            "format": FORMAT,
            "spec": spec.model_dump(exclude_none=True),
            "precision": precision(),
            "runs": [],
        } | {key: record for key, record in (("formula", formula), ("functions", functions)) if record}

    @property
    def format(self) -> int:
        return self.record["format"]

    def _check_ownership(self) -> None:
        if self.path.exists() and not self.path.is_dir():
            raise InputError(f"{self.path} is a file. Name a folder for the results.")
        if (self.path / RECORD).exists():
            stored = read_record(self.path)
            theirs = identity(parse_spec(stored.get("spec", {}))) | {"precision": stored.get("precision")}
            changed = [key for key, value in identity(self.spec).items() if theirs[key] != value]
            if changed:
                raise InputError(
                    f"{self.path} holds another study (it differs in {', '.join(changed)}). Choose a new folder."
                )
            if stored["format"] > 1 and not same_formula(stored.get("formula"), self.formula):
                raise InputError(
                    f"The law's formula has changed since the study in {self.path} began. "
                    "Restore the formula, or choose a new folder."
                )
            if changed := changed_functions(stored.get("functions", {}), self.functions):
                raise InputError(
                    f"The {' and the '.join(changed)} changed since the study in {self.path} began. "
                    "Undo the change, or choose a new folder."
                )
            self.record = stored
        elif self.path.exists() and {entry.name for entry in self.path.iterdir()} - {LOCK, LEASE, _PARTIAL}:
            raise InputError(f"{self.path} is not empty and holds no study. Choose a new or empty folder.")

    @contextmanager
    def claimed(self) -> Iterator[None]:
        self._check_ownership()
        self.path.mkdir(parents=True, exist_ok=True)
        with held(self.path):
            self._check_ownership()
            run = {
                "versions": {"irjax": __version__, "python": platform.python_version()}
                | {name: version(name) for name in ("jax", "numpyro")},
                "device": local_devices()[0].device_kind,
                "devices": len(local_devices()),
                "processes": jax.process_count(),
            }
            runs = self.record["runs"]
            self.update(runs=runs if run in runs else [*runs, run])
            yield

    def update(self, **entries: Any) -> None:
        self.record |= entries
        write_in_folder(self.path / RECORD, json.dumps(self.record, indent=2) + "\n")

    def load_sums(self) -> dict[int, Sums]:
        if not (self.path / CHECKPOINT).exists():
            return {}
        return {int(cell): Sums.from_json(sums) for cell, sums in _read_json(self.path / CHECKPOINT)["cells"].items()}

    def save_sums(self, sums: dict[int, Sums]) -> None:
        cells = {cell: value.to_json() for cell, value in sums.items()}
        write_in_folder(self.path / CHECKPOINT, json.dumps({"format": self.format, "cells": cells}))
