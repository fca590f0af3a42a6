"""A study's tables and plots, from results that are made up."""

import itertools

import pandas as pd
import pytest
from matplotlib.backends.backend_agg import FigureCanvasAgg

from irjax._report.latex import as_latex
from irjax._report.tables import Table
from irjax._studies.journal_tables import journal_tables
from irjax._studies.study_plots import StudyPlots

ESTIMATORS = ("mle", "general-entropy:-1.5", "relative-linex:0.25")


def results(schemes):
    names = ["theta", "n", "prior", "target", "estimator", "metric", "value", "mcse", "valid", "scheme"]
    cases = itertools.product(schemes, (10, 200), ESTIMATORS, {"mean": 12345.678, "mse": 0.000123456}.items())
    rows = [
        (
            1.0,
            n,
            "a prior with a long name",
            "restricted-mean:1000",
            estimator,
            metric,
            value,
            value / 100,
            1000,
            scheme,
        )
        for scheme, n, estimator, (metric, value) in cases
    ]
    return pd.DataFrame(rows, columns=names)


def test_designs_run_down_the_side_and_estimators_across():
    (table,) = journal_tables(results(["complete", "progressive:0,0,0,0,5"]), 1000)
    assert table.header == ["n", "scheme", *ESTIMATORS]
    assert table.rows[-1][:3] == ["200", "progressive:0×4,5", "12350 (0.0001235)"]


@pytest.mark.parametrize("schemes", [["complete"], ["complete", "progressive:" + ",".join(map(str, range(30)))]])
@pytest.mark.parametrize("metric", ["mean", "mse"])
def test_no_label_is_clipped(schemes, metric):
    for figure in StudyPlots(["theta"], 0.95).pages(results(schemes).query("metric == @metric"), metric):
        drawn = figure.get_tightbbox(FigureCanvasAgg(figure).get_renderer())
        assert (drawn.min >= 0).all() and (drawn.max <= figure.get_size_inches()).all()


def test_a_long_name_breaks_between_its_words():
    latex = as_latex([Table("Rivals", ["model", "log-likelihood"], [["exponentiated:rayleigh", "-56.53"]])])
    assert r"exponentiated:\\rayleigh" in latex and r"log-\\likelihood" in latex
