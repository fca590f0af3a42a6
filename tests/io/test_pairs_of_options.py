"""Of any two reading options, each has an effect, or is refused, or is said to have none."""

import functools
import itertools
import shlex
from pathlib import Path

import pandas as pd
import pytest
from scipy.stats import CensoredData

import irjax
from irjax._cli.parser import build_parser
from irjax._cli.shared import _read, read_fleet

pytestmark = pytest.mark.long

# The names say nothing, so that only an option can give a column its role.
RECORDS = """\
k1,k2,k3,k4,k5,k6,k7,k8,k9,k10,k11,k12,k13,k14
10.5,8.5,12.5,p,2,3,40,90,1.5,200.5,2021-01-01,2021-02-01,u,v
20.5,18.5,22.5,q,3,4,30,80,2.5,300.5,2021-01-02,2021-03-01,w,y
30.5,28.5,32.5,p,4,6,20,70,3.5,400.5,2021-01-03,2021-04-01,u,y
"""
# Two values for each option. Where the reading is the same under both, the option has had no effect.
VALUES = {
    "--time": ("k1", "k3"),
    "--lower": ("k2 --upper k3", "k1 --upper k3"),
    "--upper": ("k3 --lower k2", "k1 --lower k2"),
    "--failures": ("k1", "k3"),
    "--exposure": ("k1", "k3"),
    "--wide": ("a --covariate a:factor", "b --covariate b:factor"),
    "--start": ("k11", "k12"),
    "--end": ("k12", "k11"),
    "--survivors": ("k6", "k7"),
    "--status": ("k4 --codes p=failed,q=right", "k13 --codes u=right,w=failed"),
    "--failed": ("p", "q"),
    "--codes": ("p=failed,q=right", "p=right,q=failed"),
    "--removed": ("k14=v", "k14=y"),
    "--count": ("k5", "k6"),
    "--inspected": ("k7", "k8"),
    "--at-risk": ("k7", "k8"),
    "--remaining": ("k7", "k8"),
    "--entry": ("k9", "k5"),
    "--recorded-until": ("k10", "500"),
    "--warranty": ("1000", "15"),
    "--as-of": ("2021-05-01", "2020-01-01"),
    "--cut-off": ("2021-03-15", "2021-01-20"),
    "--dates": ("dmy", "mdy"),
    "--unit": ("days", "weeks"),
    "--sheet": ("First", "Second"),
    "--decimal": (".", ","),
    "--id": ("k13", "k14"),
    "--records": ("upper", "lower"),
    "--rank": ("k5 --set-size 6", "k6 --set-size 6"),
    "--set-size": ("4 --rank k5", "5 --rank k5"),
    "--by": ("k13", "k14"),
    "--modes": ("k13", "k14"),
    "--covariate": ("k13:factor", "k14:factor"),
    "--drop-missing": ("", ""),
    "--suspensions": ("first.csv", "second.csv"),
    "--running": ("first.csv --forecast 1", "second.csv --forecast 1"),
}
# Each layout is completed by these options, unless the pair gives one of them itself.
LAYOUTS = [
    "--time k1",
    "--time k1 --count k5",
    "--time k1 --status k4 --codes p=failed,q=right",
    "--lower k2 --upper k3",
    "--failures k1 --survivors k3",
    "--start k11 --end k12",
    "--exposure k1 --count k5",
]
# These say how to read what the file may hold, so they are in force even where it holds nothing of the kind.
IN_FORCE = {"--dates": "--start", "--as-of": "--start", "--decimal": "--start", "--drop-missing": "--covariate"}


@pytest.fixture
def outcome(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    header, *rows = RECORDS.splitlines()
    for name, lines in {"data.csv": rows, "first.csv": rows[:1], "second.csv": rows[1:]}.items():
        Path(name).write_text("\n".join([header, *lines]))
    parser = build_parser()

    @functools.cache
    def read(words):
        """Everything that was read and the warnings, or None for a refusal."""
        options = parser.parse_args(["fit", "data.csv", *words])
        try:
            reading = _read(options)
            fleet = read_fleet(options, reading)
        except irjax.InputError:
            return None
        return repr((reading.data, reading.labels, reading.modes, fleet.data)), " ".join(reading.warnings)

    return read


def arguments(*texts):
    """Later options take the place of earlier ones of the same name."""
    given = dict(option.strip().partition(" ")[::2] for option in " ".join(texts).split("--")[1:])
    return tuple(shlex.split(" ".join(f"--{name} {value}" for name, value in given.items())))


@pytest.mark.parametrize("flag", VALUES)
def test_no_option_is_dropped_in_silence(outcome, flag):
    for other, layout in itertools.product(VALUES, LAYOUTS):
        one, two = (arguments(layout, f"{other} {VALUES[other][0]}", f"{flag} {value}") for value in VALUES[flag])
        if (found := outcome(one)) is None or IN_FORCE.get(flag) in one:
            continue
        # These concern what a cut-off can hide, and --removed concerns survivors, of which there may be none.
        is_hidden = flag in ("--removed", "--recorded-until") and "--cut-off" in one
        is_moot = is_hidden or (flag == "--removed" and "inf" not in found[0].partition("count=")[0])
        assert is_moot or f"{flag} does not apply" in found[1] or outcome(two) != found, one


@pytest.mark.quick
def test_the_walk_covers_every_reading_option():
    commands = build_parser()._subparsers._group_actions[0].choices
    (group,) = (group for group in commands["fit"]._action_groups if group.title == "reading the data")
    assert {action.option_strings[0] for action in group._group_actions} <= set(VALUES)


@pytest.mark.quick
def test_options_that_a_source_cannot_use_bring_a_warning(cli):
    with pytest.warns(irjax.IrjaxWarning, match="--warranty does not apply"):
        irjax.read(CensoredData([4, 5]), warranty=3)
    with pytest.warns(irjax.IrjaxWarning, match="--sheet does not apply"):
        irjax.read(pd.DataFrame({"time": [4, 5]}), sheet="First")
    assert "--entry is for reading DATA" in cli("data", "--entry", "age")[2]


@pytest.mark.quick
def test_a_bundled_data_set_keeps_its_options_and_their_warnings(cli):
    _, printed, errors = cli("data", "generator-fans", "--warranty", 2000, "--dates", "dmy")
    assert "failures count up to the age 2000" in printed and "4 failed" in printed
    assert "--dates does not apply" in errors
