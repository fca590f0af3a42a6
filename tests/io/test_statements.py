"""Known lifetimes, written in every layout, come back by the guess or its message, and by the printed options."""

import datetime
import itertools
import re
import shlex
from collections import Counter

import numpy as np
import pandas as pd
import pytest

import irjax
from irjax._cli.parser import build_parser
from irjax._cli.shared import _read

pytestmark = pytest.mark.long

INF = np.inf


@pytest.fixture
def reading(tmp_path):
    def read(text, options=""):
        (tmp_path / "data.csv").write_text(text)
        words = shlex.split(options) if isinstance(options, str) else options
        return _read(build_parser().parse_args(["data", str(tmp_path / "data.csv"), *words]))

    return read


def tally(rows):
    """Units by their bounds and their entry."""
    units = Counter()
    for lower, upper, count, *entry in rows:
        units[round(float(lower), 6), round(float(upper), 6), float(sum(entry))] += count
    return +units


def held(found):
    data = getattr(found, "data", found)
    return tally(zip(data.lower, data.upper, data.weights, data._entry_ages, strict=True))


def csv(header, rows):
    return "\n".join([header, *(",".join(map(str, row)) for row in rows)]) + "\n"


def day(offset):
    return datetime.date(2020, 1, 1) + datetime.timedelta(days=int(offset))


def month(offset):
    return f"{2022 + offset // 12}-{offset % 12 + 1:02}"


def layouts_of_units(random):
    """Each is its text, the rows that it holds, and the options that a user would give if asked."""
    times = np.sort(random.choice(np.arange(30, 900), 9, replace=False))
    failed = random.permutation([1, 1, 0, 0, *random.integers(0, 2, 5)])
    starts, entries = random.integers(0, 60, 9), random.integers(0, 30, 9) * (np.arange(9) > 0)
    rows = [(t, t if f else INF, 1) for t, f in zip(times, failed, strict=True)]
    pairs = list(zip(times, failed, strict=True))
    yield csv("hours,status", pairs), rows, ""
    yield csv("hours", [[f"{t}{'+' * (1 - f)}"] for t, f in pairs]), rows, ""
    yield csv("censored,life", [(1 - f, t) for t, f in pairs]), rows, ""
    yield csv("time,state", [(t, "Failed" if f else "Suspended") for t, f in pairs]), rows, ""
    yield csv("time,cause", [(t, random.choice(["Seal", "Shaft"]) if f else "") for t, f in pairs]), rows, ""
    yield csv("time,cens", [(t, 2 - f) for t, f in pairs]), rows, "--failed 1"
    yield csv("failures,suspensions", [(t, "") if f else ("", t) for t, f in pairs]), rows, ""
    yield csv("lower,upper", [(t, t if f else "") for t, f in pairs]), rows, ""
    yield csv("a,b", [(t, t if f else "") for t, f in pairs]), rows, "--lower a --upper b"
    yield csv("run time,failed", [(f"{t}:00:00", f) for t, f in pairs]), rows, ""
    yield csv("run time,failed", [(pd.Timedelta(days=t), f) for t, f in pairs]), rows, ""
    late = [(*row, entry) for row, entry in zip(rows, entries, strict=True)]
    yield csv("entry,time,event", [(e, t, f) for e, (t, f) in zip(entries, pairs, strict=True)]), late, ""
    ended = [(day(s), day(s + t), "Failure" if f else "Scheduled") for s, (t, f) in zip(starts, pairs, strict=True)]
    yield csv("installed,removed,reason", ended), rows, "--codes Failure=failed,Scheduled=removed"
    open_ended = [
        (day(s), day(s + t)) if f else (day(1000 - t), "NaT") for s, (t, f) in zip(starts, pairs, strict=True)
    ]
    yield csv("installed,failed", open_ended), rows, f"--as-of {day(1000)}"
    kinds = random.permutation([0, 1, 2, *random.integers(0, 3, 6)])
    mixed = [(t * (k != 2), t if k else INF, 1) for t, k in zip(times, kinds, strict=True)]
    yield csv("time,status", zip(times, kinds, strict=True)), mixed, "--codes 0=right,1=failed,2=left"


def summary_tables(random):
    times, failures = 100 * np.arange(1, 7), random.integers(0, random.choice([2, 6]), 6)
    withdrawn, left = random.integers(0, random.choice([2, 4]), 6), int(random.integers(5, 40))
    failures[[0, 3]], withdrawn[[0, 2]] = 1, 1
    exact = list(zip(times, times, failures, strict=True))
    both = exact + [(t, INF, n) for t, n in zip(times, withdrawn, strict=True)]
    gone = failures + withdrawn
    at_risk, pair = np.cumsum(gone[::-1])[::-1], "--count failed --survivors censored"
    yield csv("time,failed,censored", zip(times, failures, withdrawn, strict=True)), both, pair
    yield csv("time,n,failed,censored", zip(times, gone, failures, withdrawn, strict=True)), both, pair
    yield csv("time,n.risk,n.event,n.censor", zip(times, at_risk, failures, withdrawn, strict=True)), both, ""
    yield (
        csv("hours,at risk,failures", zip(times, at_risk, failures, strict=True)),
        both,
        "--count failures --at-risk 'at risk'",
    )
    columns = times, gone, failures, withdrawn, at_risk[0] * (times == 100), at_risk
    yield (
        csv("event_at,removed,observed,censored,entrance,at_risk", zip(*columns, strict=True)),
        both,
        "--time event_at",
    )
    remaining, ending = left + failures.sum() - np.cumsum(failures), [*exact, (600, INF, left)]
    yield csv("hours,failed,survivors", zip(times, failures, remaining, strict=True)), ending, ""
    yield csv("hours,Ausfälle,Bestand", zip(times, failures, remaining + failures, strict=True)), ending, ""
    yield (
        csv("hours,failures,so far,left", zip(times, failures, np.cumsum(failures), remaining, strict=True)),
        ending,
        "",
    )
    windows = [(t - 100, t, n) for t, n in zip(times, failures, strict=True)] + both[6:]
    yield csv("from,to,failures,withdrawn", zip(times - 100, times, failures, withdrawn, strict=True)), windows, ""
    sizes = random.integers(30, 50, 6)
    once = [(0, t, n) for t, n in zip(times, failures, strict=True)]
    once += [(t, INF, n) for t, n in zip(times, sizes - failures, strict=True)]
    yield csv("hours,inspected,failed", zip(times, sizes, failures, strict=True)), once, ""
    yield csv("hours,n,failed", zip(times, sizes, failures, strict=True)), once, "--inspected n --count failed"


def charts(random):
    """Seven shipments, of which some may precede the first period of returns."""
    shipped, older = random.integers(300, 500, 7), int(random.integers(0, 3))
    periods, warranty = range(older + 1, 8), int(random.choice([4, 99]))
    cells = {(s, p): int(random.integers(0, 7)) for s in range(7) for p in periods if s < p <= s + warranty}
    cells[2, 6] = 3
    rows = [(p - s - 1, p - s, n, max(older - s, 0)) for (s, p), n in cells.items()]
    rows += [
        (min(7 - s, warranty), INF, n - sum(cells.get((s, p), 0) for p in periods), max(older - s, 0))
        for s, n in enumerate(shipped)
    ]
    names, stated = ",".join(map(month, periods)), f"--warranty {warranty}"
    lines = [(month(s), shipped[s], *(cells.get((s, p), "") for p in periods)) for s in range(7)]
    yield csv(f"Month,Shipped,{names}", lines), rows, stated
    yield csv(f"Quantity,Date,{names}", [(n, label, *rest) for label, n, *rest in lines]), rows, stated
    yield csv(f"Month,Shipped,{names},{month(8)}", [*lines, (month(8), 400), (month(9),)]), rows, stated
    if not older:
        listed = [(month(s), shipped[s], month(p), n) for (s, p), n in cells.items()]
        yield csv("ship month,shipped,return month,returns", listed), rows, f"{stated} --as-of {month(7)}"


def layouts_that_options_state(random):
    lives = random.choice(np.arange(30, 900), (6, 3), replace=False)
    yield csv("100C,125C,150C", lives), [(t, t, 1) for t in lives.ravel()], "--wide celsius --by celsius"
    totals, failures = 12_000 * random.integers(1, 90, 6), random.permutation([0, 1, 2, 3, 3, 4])
    rows = [(t / k, t / k, k) if k else (t, INF, 1) for t, k in zip(totals, failures, strict=True)]
    yield csv("drive_days,failures", zip(totals, failures, strict=True)), rows, "--exposure drive_days"
    lines, rows = [], []
    for lot, start in itertools.product("AB", range(3)):
        shipped, returns = int(random.integers(300, 500)), random.integers(0, 7, 3 - start)
        lines.append((lot, month(start), shipped, *[""] * start, *returns))
        rows += [*((age, age + 1, n) for age, n in enumerate(returns)), (3 - start, INF, shipped - returns.sum())]
    yield csv(f"Lot,Month,Shipped,{month(1)},{month(2)},{month(3)}", lines), rows, "--by Lot --warranty none"


LAYOUTS = [layouts_of_units, summary_tables, charts, layouts_that_options_state]


@pytest.mark.parametrize("layouts", LAYOUTS)
@pytest.mark.parametrize("seed", range(12))
def test_known_lifetimes_come_back(reading, layouts, seed):
    for text, rows, options in layouts(np.random.default_rng(seed)):
        try:
            guess = reading(text)
            messages = [] if held(guess) == tally(rows) else guess.warnings or ["a silent misreading"]
        except irjax.InputError as refusal:
            messages = [str(refusal)]
        needed = re.findall(r"--[a-z-]+", options)
        assert not messages or any(option in " ".join(messages) for option in needed), (text, messages)
        stated = reading(text, options)
        assert held(stated) == tally(rows), text
        again = reading(text, stated.words + [f"--by={column}" for column in re.findall(r"--by (\w+)", options)])
        assert (held(again), again.data._running.sum()) == (tally(rows), stated.data._running.sum()), text
        assert all("running totals" in warning for warning in again.warnings), text


NAMES_OF_NUMBERS = [
    "No",
    "No.",
    "#",
    "Nr",
    "N",
    "n",
    "Num",
    "Number",
    "ID",
    "Unit",
    "Item",
    "Row",
    "X",
    "i",
    "Ref",
    "Tag",
]
NOTES = ["", "", "ok", "see report 12", "moved to bay 2", "running", "checked by JS", "noisy"]


def harmless_column(random, rows):
    """A name and cells that say nothing of any unit's life."""
    serials = random.choice(np.arange(10_000, 99_999), rows, replace=False)
    kinds = [
        (np.arange(rows) + 1, [*NAMES_OF_NUMBERS, "", "t", "R", "L", "Test", "Case"]),
        (random.permutation(rows) + 1, NAMES_OF_NUMBERS),
        (serials, ["No", "No.", "Nr", "N", "Number", "ID", "S/N", "SN", "Serial", "Tag", "Ref", "Part"]),
        ([f"P-{serial}" for serial in serials], [*NAMES_OF_NUMBERS, "S/N", "Type"]),
        (random.integers(5, 900, rows), ["Price", "Cost", "EUR", "$", "Unit price"]),
        ([f"{cents / 100:.2f}" for cents in random.integers(500, 90_000, rows) | 1], ["P", "C", "Amount", "N", "T"]),
        (["noisy", *random.choice(NOTES, rows - 2), ""], ["Notes", "Comment", "Remarks", "Info", "Obs", "Txt", "N"]),
    ]
    cells, names = kinds[random.integers(len(kinds))]
    return str(random.choice(names)), cells


def with_harmless_columns(random, text, number):
    rows = [line.split(",") for line in text.splitlines()]
    rows = [cells + [""] * (len(rows[0]) - len(cells)) for cells in rows]
    for _ in range(number):
        name, cells = harmless_column(random, len(rows) - 1)
        place = random.choice([0, len(rows[0]), random.integers(len(rows[0]))])
        if name.casefold() not in map(str.casefold, rows[0]):
            for row, cell in zip(rows, [name, *cells], strict=True):
                row.insert(place, str(cell))
    return "".join(f"{','.join(row)}\n" for row in rows)


def outcome(reading, text, options):
    try:
        found = reading(text, options)
    except irjax.InputError as refusal:
        return str(refusal)
    return held(found), found.data._running.sum()


@pytest.mark.parametrize("layouts", LAYOUTS)
@pytest.mark.parametrize("seed", range(10))
def test_harmless_columns_never_change_the_reading(reading, layouts, seed):
    random = np.random.default_rng(seed)
    for text, _, options in layouts(random):
        for given in dict.fromkeys(["", options]):
            before = outcome(reading, text, given)
            wider = with_harmless_columns(random, text, random.integers(1, 3))
            if "--wide" in given and "Ref" in wider:  # which could as well head the lives of a reference group
                continue
            if isinstance(before, str):  # what was refused must not now be read in silence
                assert messages_about(reading, wider, shlex.split(given)), (wider, given)
            else:
                assert outcome(reading, wider, given) == before, (wider, given)


def messages_about(reading, text, options=()):
    try:
        return reading(text, list(options)).warnings
    except irjax.InputError as refusal:
        return [str(refusal)]


@pytest.mark.quick
def test_no_advice_makes_failures_of_running_units_or_exact_times_of_bounds(reading):
    assert "--status none" not in " ".join(messages_about(reading, "hours,status\n5,Failed\n7,\n9,Removed\n"))
    coded = "time,status\n5,0\n7,1\n9,2\n"
    assert all("--codes" in messages_about(reading, coded, words)[0] for words in ([], ["--failed=1", "--failed=2"]))


@pytest.mark.parametrize(
    ("text", "options", "running"),
    [
        ("hours,anything\n5,Failed\n7,Running\n9,Suspended\n9,Running\n", "", 2),
        ("hours,status\n5,Failed\n7,Suspended\n9,Suspended\n", "", 2),
        ("hours,status\n5,Failed\n7,Suspended\n9,Removed\n", "", 1),
        ("hours,why\n5,Broke\n7,Upgrade\n9,\n", "--failed Broke", 1),
        ("hours,cause\n5,Seal\n7,Leak\n9,\n", "--failed Seal", 1),
        (
            "installed,removed,failed\n2021-01-01,2021-03-01,1\n2021-01-01,2021-04-01,0\n2021-02-01,,0\n",
            "--as-of 2021-06-01",
            1,
        ),
        (
            "installed,last seen,failed\n2021-01-01,2021-03-01,1\n2021-01-01,2021-04-01,0\n2021-02-01,2021-05-01,0\n",
            "--start 1 --end 2",
            2,
        ),
        ("hours,at risk,failed\n5,50,2\n7,45,4\n9,30,5\n", "--at-risk 2 --count 3", 25),
        ("hours,status\n5,1\n7,0\n30,0\n40,1\n", "--warranty 24", 1),
    ],
)
@pytest.mark.quick
def test_only_units_that_still_run_are_in_the_fleet(reading, text, options, running):
    found = reading(text, options)
    assert found.data._running.sum() == reading(text, found.words).data._running.sum() == running


@pytest.mark.quick
def test_a_cut_off_hides_what_came_later(reading):
    log = csv(
        "installed,failed", [(day(0), day(10)), (day(5), day(40)), (day(8), ""), (day(30), day(35)), (day(2), day(90))]
    )
    found = reading(log, f"--as-of {day(100)} --cut-off {day(20)}")
    assert held(found) == tally([(10, 10, 1), (15, INF, 1), (12, INF, 1), (18, INF, 1)])
    assert (found.afterwards.waits.tolist(), found.afterwards.followed_for) == ([INF, 20, INF, 70], 80)
    chart = "Month,Sold,2024-02,2024-03,2024-04\n2024-01,100,1,3,2\n2024-02,90,,0,4\n2024-03,80,,,1\n"
    for date in ("2024-03", "2024-03-31", "2024-04-20"):
        assert held(reading(chart, f"--cut-off {date}")) == tally(
            [(0, 1, 1), (1, 2, 3), (2, INF, 96), (1, INF, 90), (0, INF, 80)]
        )


@pytest.mark.quick
def test_two_digit_years_are_not_in_the_future(quietly):
    assert quietly("installed,failed\n15/03/65,15/03/66\n15/03/99,15/03/01\n") == "365 731"


@pytest.mark.quick
def test_durations_in_a_frame(quietly):
    frame = pd.DataFrame({"life": pd.to_timedelta(["36h", "3D"]), "failed": [True, False]})
    assert (quietly(frame), quietly(frame, unit="hours")) == ("1.5 3+", "36 72+")


@pytest.mark.parametrize("row", ["2024-02,,,5,7", "2024-02,about 900,,5,7", "2024-02,900,,#REF!,7"])
@pytest.mark.quick
def test_a_faulty_count_in_a_chart_is_refused_with_its_line(reading, row):
    with pytest.raises(irjax.InputError, match="line 3 of the warranty chart"):
        reading(f"Month,Sold,2024-02,2024-03,2024-04\n2024-01,800,4,6,2\n{row}\n2024-03,700,,,3\n", [])


LOG = "Serial,Installed,{}\nA,2020-01-01,{}\nB,2020-01-01,{}\nC,2020-01-01,,\n"


@pytest.mark.parametrize(
    ("text", "options", "failed", "left", "running"),
    [
        (LOG.format("Failed,Retired", "2021-01-01,", ",2022-01-01"), "--as-of 2024-01-01", 1, 1, 1),
        (LOG.format("Removal date,Failure mode", "2021-01-01,Seal", "2022-01-01,"), "--as-of 2024-01-01", 1, 1, 1),
        ("Hours,Failed,In service\n100,1,no\n200,0,no\n300,0,yes\n500,0,yes\n", "", 1, 1, 2),
        ("Hours,Failed,Removed\n100,1,1\n200,0,1\n300,0,0\n500,0,0\n", "--status Failed", 1, 1, 2),
        ("Hours,Status,Failure mode\n100,Removed,Seal\n200,Removed,\n300,Running,\n", "--status 3", 1, 1, 1),
        ("Hours,Status\n100,Failed\n200,Removed\n300,Running\n500,OK\n600,Not failed\n", "", 1, 1, 3),
        ("Hours,Failed,Removed,Running\n100,1,0,10\n200,2,5,20\n300,4,10,7\n", "", 7, 15, 37),
        ("Hours,Failed,Running\n100,1,10\n200,0,20\n300,1,7\n", "", 2, 0, 37),
        ("From,To,Entered,Failed,Withdrawn\n0,100,100,3,2\n100,200,95,5,10\n200,300,80,8,2\n", "", 16, 12, 72),
    ],
)
@pytest.mark.quick
def test_units_that_left_are_told_from_those_that_run(reading, text, options, failed, left, running):
    guessed = reading(text, options)
    for data in (guessed.data, reading(text, guessed.words).data):
        counts = data.summary()
        assert (counts["units"] - counts["right"], counts["right"], data._running.sum()) == (
            failed,
            left + running,
            running,
        )


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("Hours,Status,Failure mode\n100,Removed,Seal\n200,Removed,\n300,Running,\n", "--status 'Failure mode'"),
        ("Hours,Status,Reason\n100,Removed,Failed\n200,Removed,Scheduled\n300,Running,\n", "--status Reason"),
        ("Hours,Failed,Passed\n168,1,19\n500,2,18\n1000,4,16\n", "--inspected"),
        ("time1,time2,status\n10,,1\n20,,0\n30,,2\n40,50,3\n", "--codes 0="),
        ("Month,Sold,Feb-23,Mar-23,Apr-23\nJan-23,500,2,4,0\nFeb-23,650,,5,0\nMar-23,400,,,0\n", "from Apr-23 on"),
    ],
)
@pytest.mark.quick
def test_a_layout_with_two_readings_is_not_read_in_silence(reading, text, words):
    assert words in " ".join(messages_about(reading, text))
