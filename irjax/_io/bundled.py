"""The published measurements that come with irjax."""

from pathlib import Path

from irjax._data.lifetimes import Lifetimes
from irjax._errors import unknown
from irjax._io.reading import read

# What was measured, who published it, and the reprint from which the figures were taken.
_CATALOGUE = {
    "ball-bearings": (
        "Millions of revolutions to failure",
        "Lieblein and Zelen 1956 (copies differ in the seventh value)",
        "SMRD",
    ),
    "bearing-cage": ("Hours in service", "Abernethy and others 1983", "SMRD"),
    "carbon-fibres": ("Strength of 10 mm fibres in GPa", "Bader and Priest 1982", "RelDists"),
    "generator-fans": ("Hours in service", "Nelson 1982", "survival"),
    "insulating-fluid-progressive": (
        "Minutes to breakdown at 34 kV, as a widely reused progressive subsample",
        "Nelson 1982",
        "survival",
    ),
    "march-precipitation": ("Inches in Minneapolis and St Paul", "Hinkley 1977", "DataSetsUni"),
    "relief-times": ("Time to relief after an analgesic", "Gross and Clark 1975", "DataSetsUni"),
    "transceiver-repairs": ("Hours to repair", "Chhikara and Folks 1989", "reliaR"),
    "turbine-cracks": ("Days to a crack, found at inspections", "Nelson 1982", "survival"),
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
    measured, original, package = _CATALOGUE[path_of(name).stem]
    return f"{measured}. {original}, as reprinted in the R package {package}."


def load(name: str) -> Lifetimes:
    """A bundled data set.

    >>> irjax.datasets.load("generator-fans").summary()["failures"]
    12
    """
    return read(path_of(name))
