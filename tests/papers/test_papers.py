import numpy as np
import pandas as pd
import pytest

from irjax._papers.verdicts import judged

FIGURES = {"prakash-2013": 0, "fan-2015": 4, "kumar-2023": 4, "prakash-2016": 0, "hassan-2021": 4}
RIGHT = ["agrees", "agrees within Monte Carlo error"]


@pytest.fixture
def reproduce(cli, tmp_path):
    def run(paper, replications):
        status, summary, progress = cli("reproduce", paper, "--out", tmp_path, "--replications", replications)
        assert status == 0 and "done in" in progress
        page, figures = (tmp_path / paper / "index.html").read_text(), list((tmp_path / paper).glob("*.png"))
        assert "<table" in page and page.count("data:image/png") == len(figures) == FIGURES[paper]
        tables = {path.stem.removeprefix("table-"): pd.read_csv(path) for path in (tmp_path / paper).glob("*.csv")}
        return tables, " ".join(summary.split())

    return run


def test_verdicts_are_computed_from_the_numbers():
    rows = pd.DataFrame(
        {
            "printed": ["1.25", "1.25", "1.25", "1.25", None],
            "computed": [1.259, 1.30, 9.0, 1.262, 1.0],
            "mcse": [None, 0.02, None, None, None],
            "papers_way": [None, None, 1.252, None, None],
        }
    )
    assert judged(rows).verdict.tolist() == [*RIGHT, "explained", "differs", "not printed"]


@pytest.mark.long
def test_prakash_2013(reproduce):
    tables, summary = reproduce("prakash-2013", 200)
    reproducible = pd.concat([tables["4"], tables["3"][~tables["3"].quantity.str.contains("Bayes")]])
    assert len(reproducible) == 216 and (reproducible.verdict == "agrees").all()
    assert all(np.isfinite(table.computed).all() for table in tables.values())  # every loss here is bounded or light
    first = tables["5"].query("quantity == 'squared risk' and estimator == 'squared'").iloc[0]
    assert (first.printed, round(first.computed, 5), first.verdict) == (15.624, 0.00053, "explained")
    assert tables["7"].verdict.isin(RIGHT).mean() < 0.1
    assert "first of 20 in 86% of cases, and the first of 100 in 69%" in summary


def test_fan_2015(reproduce):
    tables, summary = reproduce("fan-2015", 10_000)
    assert len(tables["1"]) == 112 and tables["1"].verdict.isin(RIGHT).all()
    assert "prints 1.0215, where its own MLE implies 1.0294" in summary


@pytest.mark.long
def test_kumar_2023(reproduce):
    tables, summary = reproduce("kumar-2023", 1000)
    risks = pd.concat(tables.values()).query("not quantity.str.startswith('mean')")
    assert risks.verdict.value_counts().to_dict() == {"explained": 280, "agrees": 16}
    assert (
        "best under squared loss. yes" in summary
        and "best under degroot loss. no At n = 20 its risk is 0.0789" in summary
    )


@pytest.mark.long
def test_prakash_2016(reproduce):
    tables, summary = reproduce("prakash-2016", 50)
    assert sum(map(len, tables.values())) == 342 and all(table.computed.notna().all() for table in tables.values())
    assert "known location, as in Table 2. no" in summary


@pytest.mark.long
def test_hassan_2021(reproduce):
    tables, summary = reproduce("hassan-2021", 50)
    errors = pd.concat([tables[number] for number in "1234"]).query("metric == 'mse'")
    assert len(errors) == 160 and ((errors.printed / errors.papers_way - 1).abs() < 0.01).mean() > 0.9
    assert len(tables["all-truths"]) == 60 * 2 * 4 * 4
    means = tables["engines"].query("metric == 'mean'").pivot_table("value", ["prior", "target"], "engine")
    assert ((means.max(axis=1) / means.min(axis=1)) < 1.02).all()
    assert "come from one posterior. no" in summary
