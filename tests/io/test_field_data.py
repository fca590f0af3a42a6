"""Field data as people keep it: what is read as it stands, what is doubted, and what is refused."""

import datetime
import io
import re

import pytest

import irjax
from irjax._io.options import Options
from irjax._io.reading import describe_reading

CHART = "0..1*2 1..2*6 2..3*4 3+*1988 0..1*3 1..2*5 2+*1492 0..1 1+*999"
MODES = "Miles,Failure mode\n60,Seal\n70,Censored\n90,Spring\n95,Leak\n"


@pytest.mark.parametrize(
    ("text", "meaning"),
    [
        ("Hours,Status,Number of Pumps\n20,F,1\n40,S,90\n", "20 40+*90"),
        ("Hours,Status,Frequency (Hz)\n20,F,50\n40,S,60\n", "20 40+"),
        ("Hours,Date of failure\n20,2022-03-04\n40,\n", "20 40+"),
        ("Stunden;Ausfallart\n20;Lager\n40;kein Ausfall\n50;\n", "20 40+ 50+"),
        ("Hours,Cause\n20,1\n40,0\n50,2\n", "20 40+ 50"),
        ("Hours,Failure mode\n20,Seal\n40,Leak\n", "20 40"),
        ("Cycles,Run-out\n20,\n40,x\n", "20 40+"),
        ("Cycles,Censored\n20,\n40,*\n", "20 40+"),
        ("Cycles,Failed\n20,✓\n40,\n", "20 40+"),
        ("Hours to failure,Hours so far\n20,\n,40\n", "20 40+"),
        ("km at entry,km,status\n5,20,F\n0,40,S\n", "5>20 40+"),
        ("entry,lower,upper\n5,0,10\n2,4,\n", "5>5..10 2>4+"),
        ("   +-------------+\n   | _t0  _t  _d |\n1. |   0   5   1 |\n2. |   2   9   0 |\n", "5 2>9+"),
        ("time,status\n0,S\n20,F\n", "0+ 20"),
        ("left,right\n20,20\n40,-1\n", "20 40+"),
        ("20 20 1\n40 -1 5\n", "20 40+*5"),
        ("xl,xr,c,n\n1,3,2,4\n5,5,0,1\n7,7,1,2\n2,2,-1,1\n", "1..3*4 5 7+*2 0..2"),
        ("Last inspected,State,State end time\n0,F,20\n20,F,40\n40,S,40\n", "0..20 20..40 40+"),
        ("level,Censored\n<0.5,TRUE\n2,FALSE\n", "0..0.5 2"),
        ("level,sign\n0.5,<\n2,\n9,>\n", "0..0.5 2 9+"),
        ("> Surv(t, d)\n[1]  4   7+\n[3] 11 \n", "4 7+ 11"),
        ("## [1] 5-  [3, 8] 9+\n", "0..5 3..8 9+"),
        ("[1] (0,20]  (3, 6+]\n", "20 3>6+"),
        ("4 7+ 11\n12+ 9 8\n", "4 7+ 11 12+ 9 8"),
        ("Operating hours\tStatus\n20\t\tF\n40\t\tS\n", "20 40+"),
        ("Time\tStatus\t\tCount\n20\t\tF\t1\n40\tS\t\t5\n", "20 40+*5"),
        ("Cycles   Runout   Site\n20                Lyon\n40       x        Le Mans\n", "20 40+"),
        ("failures\tsuspensions\n20\t40\n30\n\t50\n", "20 30 40+ 50+"),
        ("Month,Sold,Jun,Jul,Aug\nMay,2000,2,6,4\nJun,1500,,3,5\nJul,1000,,,1\n", CHART),
        (",May,Jun,Jul\nTotal sold,2000,1500,1000\nJun,2,,\nJul,6,3,\nAug,4,5,1\n", CHART),
        ("Month,Sold,A,B\nMay,50,1,4\nJun,60,2,\n", "0..1 1..2*4 2+*45 0..1*2 1+*58"),
        ("No,Hours,Failed\n1,20,1\n2,40,1\n3,50,0\n", "20 40 50+"),
        ("Failure,Hours\n1,20\n2,40\n3,50\n4,70\n5,90\n", "20 40 50 70 90"),
        ("L,R,age\n0,1,55\n1,2,58\n2,3,69\n3,,42\n", "0..1 1..2 2..3 3+"),
        ("hours,grade\n20,Good\n40,Average\n", "20 40"),
        (
            "Month  Sold  Jun  Jul  Aug\nMay    2000    2    6    4\n"
            "Jun    1500         3    5\nJul    1000              1",
            CHART,
        ),
        ("Month,Sold,Jun,Jul,Aug,Note\nMay,2.000E+03,2,6,4,recall\nJun,1500,,3,5,\nJul,1000,,,1,\n", CHART),
        ("Month,Sold,Jun,Jul\nMay,90.000,2.000,6.000\nJun,50.000,,3.000\n", "0..1*2 1..2*6 2+*82 0..1*3 1+*47"),
        ("Cohort,Units,1,2,3\nQ1,2000,2,6,4\nQ2,1500,3,5,\nQ3,1000,1,,\n", CHART),
        (
            "Monat;Menge;2023-02;2023-03;2023-04;Summe\n2023-01;2.000;2;6;4;12\n2023-02;1.500;0;3;5;8\n"
            "2023-03;1.000;0;0;1;1\nSumme;4.500;2;9;10;21\n",
            CHART,
        ),
        ("Month,Sold,Jun,Jul,Aug\nMay,50,1,,2\nJul,40,,,3\nAug,30,,,\n", "0..1 2..3*2 3+*47 0..1*3 1+*37 0+*30"),
    ],
)
def test_a_plain_file_needs_no_option(quietly, text, meaning):
    assert quietly(text) == meaning


@pytest.mark.parametrize(
    "others",
    [
        "Serial,Site,Price|17,Lyon,3|9,Oslo,300|4,Lyon,20",
        "Ref,Importe|88213,3100|10442,2950|55121,3050",
        "Lot,Voltage,Temperature (C)|1,12,80|2,24,60|2,48,40",
        "Test date,Year built|2021-01-01,2019|2021-02-01,2020|2021-03-01,2019",
        "Design,Minutes on test|Old,7200|New,18000|New,30000",
    ],
)
def test_harmless_columns_raise_no_warning(quietly, others):
    lines = [f"{time},{rest}" for time, rest in zip(["time", 120, 300, 500], others.split("|"), strict=True)]
    assert quietly("\n".join(lines)) == "120 300 500"


# The message's words, then the reading with each of the options that it offers.
@pytest.mark.parametrize(
    ("text", "words", "remedies"),
    [
        (
            "Hours,Status,Kpl\n200,F,1\n400,S,30\n",
            "'Kpl'.*--count Kpl.*--count none",
            [({"count": "Kpl"}, "200 400+*30"), ({"count": "none"}, "200 400+")],
        ),
        (
            "Hours,Status,Alku\n20,F,7.5\n40,S,0\n",
            "'Alku'.*--entry Alku.*--entry none",
            [({"entry": "Alku"}, "7.5>20 40+"), ({"entry": "none"}, "20 40+")],
        ),
        ("age_at_entry,futime,death\n55,90,1\n61,300,0\n", "--entry none", [({"entry": "none"}, "90 300+")]),
        (
            "Tunnit;Vika\n20;Laakeri\n40;\n50;Tiiviste\n",
            "'Vika'.*--status Vika.*--status none",
            [({"status": "Vika"}, "20 40+ 50"), ({"status": "none"}, "20 40 50")],
        ),
        (
            "Cycles,Durchläufer\n20,\n40,x\n",
            "--failed x.*--failed ''",
            [({"status": "Durchläufer", "failed": ""}, "20 40+"), ({"status": "2", "failed": "x"}, "20+ 40")],
        ),
        (
            "Hours,Zustand\n20,defekt\n40,heil\n50,defekt\n",
            "--status Zustand and --failed",
            [({"status": "Zustand", "failed": "defekt"}, "20 40+ 50")],
        ),
        ("Hours,Notes\n20,\n40,still running\n", "--failed ''", [({"failed": ""}, "20 40+")]),
        ("Hours,Failure mode\n20,\n40,\n", "no unit has failed", [({"status": "Failure mode"}, "20+ 40+")]),
        (
            "lower,upper,Art\n2,5,Riss\n6,6,heil\n8,8,heil\n",
            "--status Art",
            [({"status": "Art", "failed": "Riss"}, "2..5 6+ 8+")],
        ),
        ("Hours,Failure date\n20,\n40,\n", "--status 'Failure date'", [({"status": "Failure date"}, "20+ 40+")]),
        ("Hours,Failure mode\n20,Seal\n40,Suspnded\n", "'Suspnded'.*--failed", [({"failed": "Seal"}, "20 40+")]),
        (
            "age,futime,death\n70,20,1\n60,40,0\n",
            "--time futime.*--time age",
            [({"time": "futime"}, "20 40+"), ({"time": "age", "entry": "none"}, "70 60+")],
        ),
        (
            "Alku;Loppu;Jännite\n15.01.2021;20.01.2021;220\n01.03.2021;09.03.2021;380\n",
            "--start Alku --end Loppu",
            [({"start": "Alku", "end": "Loppu"}, "5 8"), ({"time": "Jännite"}, "220 380")],
        ),
        ("unit,vuosi\nA,1998\nB,2003\nC,2011\n", "calendar years", [({"time": "vuosi"}, "1998 2003 2011")]),
        ("start,end\n1961,1998\n1975,1980\n", "calendar years", [({"start": "start", "end": "end"}, "37 5")]),
        (
            "start,stop,event\n0,50,1\n10,16,1\n",
            "--entry start.*--entry none.*--start start --end stop",
            [({"entry": "start"}, "50 10>16"), ({"entry": "none"}, "0..50 10..16"), ({"start": 1, "end": 2}, "50 6")],
        ),
        ("installed,removed\n44211,44221\n44256,\n", "may hold dates", [({"as_of": "2021-03-06"}, "10 5+")]),
        ("stress,N\n300,1500\n280,9100\n", "--time N", [({"time": "N"}, "1500 9100")]),
        ("time,watched,failures\n5,53,4\n12,49,9\n", "'watched'.*--at-risk", [({"count": "failures"}, "5*4 12*9")]),
        ("x,tr\n5,20\n8,30\n", "--recorded-until tr", [({"time": "x", "recorded_until": "none"}, "5 8")]),
    ],
)
def test_a_doubt_names_the_options_that_settle_it(quietly, text, words, remedies):
    with pytest.warns(irjax.IrjaxWarning) as doubts:
        irjax.read(io.StringIO(text))
    assert any(re.search(words, str(doubt.message)) for doubt in doubts)
    assert [quietly(text, **options) for options, _ in remedies] == [meaning for _, meaning in remedies]


@pytest.mark.parametrize(
    ("first", "last"),
    [
        ("2021-01-15", "2021-03-02"),
        ("2021-01-15T06:00:00+02:00", "2021-03-02T04:00:00Z"),
        ("15.01.2021", "02.03.2021"),
        ("1/15/21 1:30 PM", "3/2/21 13:30"),
        ("15-Jan-21", "02-Mar-21"),
        ("15JAN2021", "02MAR2021"),
        ("January 15th, 2021", "March 2, 2021"),
        ("15 janvier 2021", "2. März 2021"),
        ("2021年1月15日", "2021年3月2日"),
        ("20210115", "20210302"),
        ("44211", "44257"),
    ],
)
@pytest.mark.parametrize("unended", ["", "in service", "9999-12-31"])
def test_dates_in_many_forms(quietly, first, last, unended):
    text = f"Install date;Failure date\n{first};{last}\n{first};{unended}\n"
    failed, running = quietly(text, as_of="2021-04-25").split()
    assert failed == "46" and float(running.removesuffix("+")) == pytest.approx(99.5, abs=0.5)


def test_units_years_and_entry_from_dates(quietly):
    log = "installed,failed\n2020-01-01,2024-01-01\n"
    lives = {"hours": "35064", "days": "1461", "weeks": "208.714", "months": "48", "years": "4"}
    assert {unit: quietly(log, unit=unit) for unit in lives} == lives
    years = "commissioned,entry,failed\n1961,1980,1998\n1985,1980,\n"
    assert quietly(years, as_of=2020) == quietly(years, as_of=datetime.date(2020, 6, 30)) == "19>37 35+"
    seen = "fitted,failed,last seen,voltage\n2021-01-01,2021-01-11,,220\n2021-01-01,,2021-01-31,380\n"
    assert quietly(seen, as_of="last seen") == "10 30+"


@pytest.mark.parametrize(
    ("text", "words", "options", "meaning"),
    [
        ("fitted,failed\n2021-01-15,\n", "line 2.*--as-of", {"as_of": "2021-01-20"}, "5+"),
        ("fitted,failed\n01/02/2021,01/03/2021\n", "--dates dmy", {"dates": "dmy"}, "28"),
        ("fitted,failed\n01.02.2021,01.03.2021\n", "--dates mdy", {"dates": "mdy"}, "1"),
        ("fitted,failed\n21-02-01,21-02-20\n21-02-01,21-03-01\n", "--dates ymd", {"dates": "ymd"}, "19 28"),
        ("built,sold,failed\n2021-01-01,2021-01-05,2021-01-15\n", "--start", {"start": "sold"}, "10"),
        ("start,stop,event\n2,5,1\n3,9,0\n", "line 3.*--entry start", {"entry": "start"}, "2>5 3>9+"),
        ("time,status\n5,1\n9,\n", "line 3.*--failed 1", {"failed": 1}, "5 9+"),
        ("x,c\n5,0\n9,1\n", "--failed 0", {"failed": 0}, "5 9+"),
        ("entry,time\n0,5\n1,6\n2,8\n0,4\n9,7\n", "line 6.*--entry none", {"entry": "none"}, "5 6 8 4 7"),
    ],
)
def test_a_refusal_names_a_remedy_that_works(quietly, text, words, options, meaning):
    with pytest.raises(irjax.InputError, match=words):
        quietly(text)
    assert quietly(text, **options) == meaning


@pytest.mark.parametrize(
    ("text", "options", "words"),
    [
        ("fitted,failed\n01/15/2021,15/02/2021\n", {}, "in one way"),
        ("fitted,failed\n2021-01-15,2021-02-30\n2021-01-15,2021-02-03\n", {}, "line 2.*not a date"),
        ("fitted,failed\n2021-01-15,2021-01-10\n", {}, "line 2.*before the start"),
        ("fitted,failed\n2021-01-15,2021-01-15\n", {}, "line 2.*age 0"),
        ("fitted,failed\n2021-01-15,\n", {"as_of": "2020-01-01"}, "after --as-of"),
        ("fitted,failed\n2021-01-15,\n", {"as_of": "soon"}, "--as-of takes"),
        ("fitted,removed,status\n2021-01-15,,F\n2021-01-15,2021-02-01,F\n", {"as_of": "2022-01-01"}, "line 2.*no end"),
        ("unit,year\nA,1998\nB,2003\n", {}, "--start and --end"),
        ("time\n5\n", {"unit": "weeks"}, "apply to dates"),
        ("time\n5\n", {"unit": "week"}, "'weeks'"),
        ("time,status\n0,F\n5,S\n", {}, "line 2.*positive"),
        ("time,censored\n<5,1\n9,1\n", {}, "line 3.*which side"),
        ("time,status\n5,Failed\n", {"failed": "Fail"}, "does not occur"),
        (MODES, {"failed": ["Seal", "Sprung"]}, "sprung does not occur"),
        (MODES.replace("Leak", "#N/A"), {}, "line 5, '#N/A'"),
        ("[1] 4 7+\n[5] 9\n", {}, "line 2.*all of its lines"),
        ("[1] 4 NA\n", {}, "line 1, 'NA'"),
        ("Month,Sold,Jun,Jul,Aug\nMay,90,2,6,4\nJun,5,,3,5\nJul,70,,,1\n", {}, "line 3, 8 units of 5"),
        ("Cumulative returns\nMonth,Sold,Jun,Jul\nMay,90,2,6\nJun,50,,3\n", {}, "cumulative"),
        ("A,B,C\n120,130,140\n150,160,\n170,,\n", {}, "--time"),
    ],
)
def test_a_file_that_cannot_be_right_is_refused(quietly, text, options, words):
    with pytest.raises(irjax.InputError, match=words):
        quietly(text, **options)


def test_failed_chooses_among_modes(quietly):
    assert quietly(MODES) == "60 70+ 90 95"
    assert quietly(MODES, failed="seal") == "60 70+ 90+ 95+"
    assert quietly(MODES, failed=["Seal", "Leak"]) == "60 70+ 90+ 95"
    assert quietly("time,status,mode\n6,1,Seal\n7,0,\n9,1,Leak\n", failed="Leak") == "6+ 7+ 9"
    assert quietly("time,status\n5,Left\n8,Exact\n", failed="Exact") == "0..5 8"
    assert describe_reading(io.StringIO(MODES), Options(failed=("Seal",))).modes == ["Seal", "", "Spring", "Leak"]


@pytest.mark.parametrize("text", [MODES, "Miles,Vika,status\n60,Laakeri,1\n70,,0\n90,Tiiviste,1\n"])
def test_grouping_by_failure_mode_warns(text):
    with pytest.warns(irjax.IrjaxWarning, match="--by.*--failed"):
        irjax.read_groups(io.StringIO(text), by="2")


def test_entry_ages_reach_groups_and_suspensions(quietly):
    groups = irjax.read_groups(io.StringIO("entry,time,site\n0,5,A\n3,8,B\n2,9,B\n"), by="site")
    assert groups["A"].entry is None and groups["B"].entry.tolist() == [3, 2]
    assert quietly("entry,time\n2,5\n", suspensions=io.StringIO("entry,time\n4,9\n0,0\n")) == "2>5 4>9+ 0+"


def chart(header, *extra):
    rows = ["Jan,500,2,4,3", "Feb,650,,1,5", "Mar,400,,,2"]
    return "\n".join([header, *(",".join(map(str, cells)) for cells in zip(rows, *extra, strict=True))])


@pytest.mark.parametrize(
    "text",
    [
        chart("Month,Shipped,Feb,Mar,Apr,In service", [491, 644, 398]),
        chart("Month,Shipped,Feb,Mar,Apr,Returned,Working", [9, 6, 2], [491, 644, 398]),
        chart("Month,Shipped,Q4 2022,Q1 2023,Q2 2023"),
        chart("Month,Shipped,202212,202301,202302"),
        "Month,Shipped,Apr,Mar,Feb\nJan,500,3,4,2\nFeb,650,5,1,\nMar,400,2,,\n",
    ],
)
def test_a_warranty_chart_is_read_by_its_headings(quietly, text):
    assert quietly(text) == quietly(chart("Month,Shipped,Feb,Mar,Apr"))


def test_a_warranty_chart_may_have_unequal_ages(quietly):
    text = "Lot,Shipped,3 months,6 months,12 months\nA,50,2,4,3\nB,60,1,1,\nC,40,2,,\n"
    assert quietly(text) == "0..3*2 3..6*4 6..12*3 12+*41 0..3 3..6 6+*58 0..3*2 3+*38"


RISING = "Month,Shipped,1,2,3,4\nJan,50,2,6,9,15\nFeb,60,1,6,11,\nMar,40,2,5,,\nApr,30,1,,,\n"
DATED = "installed,failed\n2019-01-15,2024-03-20\n2019-02-15,\n"
FLAGGED = "time,status,left censored\n71,1,0\n42,{},1\n90,0,0\n"
PARTS = "km,failure mode\n12,Brakes\n34,Suspension\n90,\n"
MIXED = "time,time unit\n710,hours\n42,days\n"


@pytest.mark.parametrize(
    ("text", "options", "message"),
    [
        (chart("Month,Shipped,Feb,Mar,Apr,Scrapped", [20, 31, 12]), {}, "'Scrapped' is not a period"),
        (chart("Month,Shipped,2023-02,2023-03,2023-06"), {}, "not evenly spaced"),
        (RISING, {}, "running totals"),
        (DATED, {"as_of": "2023-01-01"}, "after --as-of"),
        (FLAGGED.format(1), {"status": "status"}, "status Left"),
        (PARTS, {}, "'Suspension' is taken as a survivor"),
        (MIXED, {}, "several units"),
        ("hours,cumulative failures\n100,2\n200,5\n300,9\n", {"count": "2"}, "running total"),
        ("month,at risk,failed\n1,90,3\n2,89,5\n3,82,8\n", {"status": "none", "count": "failed"}, "did not fail"),
    ],
)
def test_what_would_change_the_answer_is_named(quietly, text, options, message):
    with pytest.raises((irjax.InputError, irjax.IrjaxWarning), match=message):
        quietly(text, **options)


@pytest.mark.parametrize(
    ("text", "options", "ending"),
    [
        ("Returns per period\n" + RISING, {}, "0..1 1+*29"),
        (DATED, {"as_of": "2024-03-20"}, "1891 1860+"),
        (FLAGGED.format("Left"), {"status": "status"}, "71 0..42 90+"),
        (PARTS, {"failed": ["Brakes", "Suspension"]}, "12 34 90+"),
        (MIXED, {"time": "time"}, "710 42"),
        ("month,at risk,failures,suspensions\n1,90,3,0\n2,87,5,82\n", {"time": "month"}, "2+*82"),
    ],
)
def test_the_remedies_for_those_work(quietly, text, options, ending):
    assert quietly(text, **options).endswith(ending)
