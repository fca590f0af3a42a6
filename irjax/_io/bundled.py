"""The published measurements that come with irjax."""

from pathlib import Path
from typing import NamedTuple

from irjax._data.lifetimes import Lifetimes
from irjax._errors import unknown
from irjax._io.public_readers import read


class _Entry(NamedTuple):
    measured: str
    time_unit: str | None  # None where it is unknown, or what was measured is no time
    original: str
    reprint: str  # from which the figures were taken
    stress: tuple[str, ...] = ()  # the column of an accelerated test's conditions
    id: str | None = None  # the column that tells which rows are of one unit


_CATALOGUE = {
    "ball-bearings": _Entry(
        "Millions of revolutions to failure",
        "millions of revolutions",
        "Lieblein and Zelen 1956 (copies differ in the seventh value)",
        "the R package SMRD",
    ),
    "bearing-cage": _Entry("Hours in service", "hours", "Abernethy and others 1983", "the R package SMRD"),
    "carbon-fibres": _Entry("Strength of 10 mm fibres in GPa", None, "Bader and Priest 1982", "the R package RelDists"),
    "device-a": _Entry(
        "Hours to failure at four temperatures", "hours", "Hooper and Amster 1990", "the R package SMRD", ("celsius",)
    ),
    "generator-fans": _Entry("Hours in service", "hours", "Nelson 1982", "the R package survival"),
    "insulating-fluid": _Entry(
        "Minutes to breakdown at seven voltages", "minutes", "Nelson 1990", "the Python package SurPyval", ("kv",)
    ),
    "insulating-fluid-progressive": _Entry(
        "Minutes to breakdown at 34 kV, as a widely reused progressive subsample",
        "minutes",
        "Nelson 1982",
        "the R package survival",
    ),
    "march-precipitation": _Entry(
        "Inches in Minneapolis and St Paul", None, "Hinkley 1977", "the R package DataSetsUni"
    ),
    "relief-times": _Entry(
        "Time to relief after an analgesic", None, "Gross and Clark 1975", "the R package DataSetsUni"
    ),
    "transceiver-repairs": _Entry("Hours to repair", "hours", "Chhikara and Folks 1989", "the R package reliaR"),
    "turbine-cracks": _Entry("Days to a crack, found at inspections", "days", "Nelson 1982", "the R package survival"),
    "valve-seats": _Entry(
        "Days to each replacement of a valve seat in diesel engines",
        "days",
        "Nelson and Doganaksoy 1989",
        "the R package SMRD",
        id="engine",
    ),
}


def names() -> list[str]:
    """The names that `load` accepts.

    >>> irjax.datasets.names()[0]
    'ball-bearings'
    """
    return list(_CATALOGUE)


def path_of(name: str) -> Path:
    if name not in _CATALOGUE:
        raise unknown("data set", name, _CATALOGUE)
    return Path(__file__).parent / "data" / f"{name}.csv"


def describe(name: str) -> str:
    """What a data set measures, and whom to credit.

    >>> irjax.datasets.describe("generator-fans")
    'Hours in service. Nelson 1982, as reprinted in the R package survival.'
    """
    entry = _CATALOGUE[path_of(name).stem]
    return f"{entry.measured}. {entry.original}, as reprinted in {entry.reprint}."


def time_unit(name: str) -> str | None:
    return _CATALOGUE[name].time_unit


def stress_of(name: str) -> tuple[str, ...]:
    return _CATALOGUE[name].stress


def id_of(name: str) -> str | None:
    return _CATALOGUE[name].id


def load(name: str) -> Lifetimes:
    """A bundled data set. An accelerated test comes with its stress as a covariate.

    >>> irjax.datasets.load("generator-fans").summary()["failures"]
    12
    """
    return read(path_of(name), covariates=stress_of(name), id=id_of(name))
