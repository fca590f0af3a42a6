"""Covariates as files keep them, rows that are no units, and months as spreadsheets write them."""

import io
import unicodedata
import warnings

import numpy as np
import pytest

import irjax


def covariates_of(cells, relation, **options):
    text = "hours;x\n" + "".join(f"{10 * row};{cell}\n" for row, cell in enumerate(cells, 1))
    data = irjax.read(io.StringIO(text), time="hours", covariates={"x": relation}, **options)
    return {key: values.tolist() for key, values in data.covariates.items()}


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("relation", ["factor", None])
@pytest.mark.parametrize(
    "levels", [("1.1", "1.10"), ("7", "007"), ("1e3", "1000"), ("EU", "NA"), ("A", "A-"), ("None", "Zinc")]
)
def test_levels_are_text(levels, relation):
    assert covariates_of(levels, relation) == {f"x:{levels[0]}": [1, 0], f"x:{levels[1]}": [0, 1]}


@pytest.mark.parametrize("twins", [("Acme", "ACME."), ("Lot 7", "lot-7"), ("Acme", "Ａｃｍｅ"), ("10", "10.0")])
def test_levels_that_are_nearly_alike_bring_a_warning(twins):
    with pytest.warns(irjax.IrjaxWarning, match="count as different levels"):
        assert len(covariates_of(twins, "factor")) == 2


def test_a_name_in_two_unicode_forms_is_one_level_or_group():
    names = [unicodedata.normalize(form, "Zürich") for form in ("NFC", "NFD")]
    assert covariates_of([*names, "Bern"], "factor") == {"x:Bern": [0, 0, 1], f"x:{names[0]}": [1, 1, 0]}
    assert list(irjax.read_groups(io.StringIO(f"hours,site\n5,{names[0]}\n7,{names[1]}\n"), by="site")) == names[:1]
    assert list(irjax.Lifetimes.from_times([5, 7], covariates={"site": names}).covariates) == [f"site:{names[0]}"]


@pytest.mark.parametrize(("in_use", "scale"), [("007", 30), ("7", 10), (7, 10), (2.5, 50), ("2.5", 50)])
def test_the_level_in_use_is_found_by_its_text_and_else_by_its_number(in_use, scale):
    data = irjax.Lifetimes.from_times([10, 30, 50], covariates={"lot": ["7", "007", "2.50"]})
    found = irjax.mle("exponential", data, covariates={"lot": "factor"}, at={"lot": in_use})
    assert float(found.parameters["scale"]) == pytest.approx(scale)


@pytest.mark.parametrize("relation", ["linear", None])
@pytest.mark.parametrize(
    ("cells", "values"),
    [
        (["28kv", "32 kV", "30"], [28, 32, 30]),
        (["85°C", "-40 °C", "125C", "25℃"], [85, -40, 125, 25]),
        (["2,5 bar", "3 bar"], [2.5, 3]),
        (["85%", "60 %"], [85, 60]),
    ],
)
def test_a_stress_may_carry_its_unit(cells, values, relation):
    assert covariates_of(cells, relation) == {"x": values}


@pytest.mark.parametrize("cells", [["28kV", "900V"], ["5mW", "5MW"], ["10k", "500"], ["85°C", "185°F"]])
def test_a_stress_in_two_units_is_refused(cells):
    with pytest.raises(irjax.InputError, match=r"line 3.*one unit"):
        covariates_of(cells, "linear")


def test_rows_that_lack_a_covariate_are_left_out_only_when_asked():
    assert covariates_of(["1", "NA", "", "3"], "linear", drop_missing=True) == {"x": [1, 3]}
    assert list(covariates_of(["EU", "NA", "n/a"], "factor", drop_missing=True)) == ["x:EU", "x:NA"]
    with pytest.raises(irjax.InputError, match=r"line 3.*--drop-missing"):
        covariates_of(["1", "NA", "3"], "factor")


@pytest.mark.parametrize(
    "header",
    ["100,125", "100C,125C", "100C,125C\n(h),(h)", "Oven test\n100,125", "T=100,T=125", "At 100 °C (h),At 125 °C (h)"],
)
def test_a_heading_gives_the_stress_of_its_column(in_short, header):
    data = irjax.read(io.StringIO(f"{header}\n900,400\n1000+,300\n,200\n"), wide="T", covariates={"T": "arrhenius"})
    assert (in_short(data), data.covariates["T"].tolist()) == ("900 1000+ 400 300 200", [100, 100, 125, 125, 125])


def test_no_level_of_a_wide_table_is_taken_for_a_column_of_identifiers(quietly):
    text = "Ambient,100C,150C\n5100,410,1\n6200,520,2\n7300,630,3\n8400,740,4\n"
    assert quietly(text, wide="oven") == "5100 6200 7300 8400 410 520 630 740 1 2 3 4"


def test_a_wide_table_keeps_its_covariate_unasked():
    assert list(irjax.read(io.StringIO("Old,New\n9,14\n7,\n"), wide="design").covariates) == [
        "design:New",
        "design:Old",
    ]


@pytest.mark.parametrize("seed", range(6))
@pytest.mark.parametrize("periods", ["Feb,Mar,Apr", "Feb-24,Mar-24,Apr-24", "1,2,3"])
def test_a_chart_with_lots_is_the_charts_of_its_lots(in_short, periods, seed):
    random, months = np.random.default_rng(seed), ["Jan", "Feb", "Mar"]
    rows = []
    for lot, row in ((lot, row) for lot in ("7", "007") for row in range(3)):
        returns, blanks = list(map(str, random.integers(1, 9, 3 - row))), [""] * row
        cells = [*returns, *blanks] if periods[0] == "1" else [*blanks, *returns]
        rows.append((lot, ",".join([months[row] + "-24" * ("-" in periods), str(random.integers(300, 900)), *cells])))
    order = np.arange(6) if seed % 2 else [0, 3, 1, 4, 2, 5]  # lot by lot, or month by month
    text = f"Lot,Month,Shipped,{periods}\n" + "".join(f"{rows[row][0]},{rows[row][1]}\n" for row in order)
    groups = irjax.read_groups(io.StringIO(text), by="Lot")
    for lot, data in groups.items():
        alone = "\n".join([f"Month,Shipped,{periods}", *(cells for own, cells in rows if own == lot)])
        assert in_short(data) == in_short(irjax.read(io.StringIO(alone)))
    together = irjax.read(io.StringIO(text), covariates={"Lot": "factor"})
    assert together.weights @ together.covariates["Lot:007"] == groups["007"].weights.sum()


@pytest.mark.parametrize(
    ("text", "meaning"),
    [
        ("hours,status,count\n5,F,2\n8,S,3\nTotal,,5\n", "5*2 8+*3"),
        ("unit,hours\nA,5\nB,8\nC,12\nSum:,25\nMean,8.33\nStd dev,3.5\n", "5 8 12"),
        ("lot,hours,qty\nA,5,2\nA,8,3\nA total,,5\nB,6,2\nB,9,4\nB total,,6\nGrand total,,11\n", "5*2 8*3 6*2 9*4"),
        ("hours failed censored\n5 2 3\n8 3 4\nTotal 5 7\n", "5*2 8*3 5+*3 8+*4"),
        ("hours,failure mode\n5,Total\n8,Partial\n13,Total\n", "5 8 13"),
        ("hours,notes\n5,\n8,\n14,total loss\n", "5 8 14"),
    ],
)
def test_a_total_is_no_unit(in_short, text, meaning):
    assert in_short(irjax.read(io.StringIO(text), status="none" if "notes" in text else None)) == meaning


@pytest.mark.parametrize("months", [("Jan-21", "Mar-21"), ("JAN21", "MAR21"), ("January-21", "Mar '21")])
def test_a_month_may_have_a_year_of_two_digits(quietly, months):
    assert quietly(f"sold,failed\n{months[0]},{months[1]}\n{months[0]},\n", as_of="Jan-22") == "59 365+"


def test_failures_may_be_recorded_until_one_date_year_or_age():
    def limits(text, until):
        return irjax.read(io.StringIO(text), recorded_until=until).recorded_until.tolist()

    assert limits("sold,failed\n2021-01-01,2021-01-05\n2021-01-11,2021-01-20\n", "2021-01-31") == [30, 20]
    assert limits("install year,failure year\n2001,2005\n2011,2012\n", 2020) == [19, 9]
    assert limits("hours\n50\n70\n", 100) == [100, 100]


def test_a_file_of_suspensions_shares_the_levels_of_the_failures():
    def both(failures, suspensions):
        return {"source": io.StringIO(f"hours,x\n{failures}"), "suspensions": io.StringIO(f"hours,x\n{suspensions}")}

    with warnings.catch_warnings():
        warnings.simplefilter("error")
        data = irjax.read(**both("5,10\n7,1.1", "8,10.0\n9,1.10"), covariates={"x": "factor"})
        assert list(irjax.read_groups(**both("5,10\n7,20", "8,20.0\n9,10.0"), by="x")) == ["10", "20"]
    assert list(data.covariates) == ["x:1.1", "x:1.10", "x:10"] and data.covariates["x:10"].tolist() == [1, 0, 1, 0]
    with pytest.warns(irjax.IrjaxWarning, match="Acme and acme count as different levels"):
        irjax.read(**both("5,Acme\n7,Bolt", "8,acme"), covariates={"x": "factor"})
    with pytest.warns(irjax.IrjaxWarning, match="28 kV and 28kv count as different levels"):
        irjax.read_groups(**both("5,28kv", "8,28 kV"), by="x")
