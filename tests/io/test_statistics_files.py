"""Files of Stata, SAS, SPSS and Spark, with their dates, value labels and missing codes."""

import datetime
import io

import numpy as np
import pandas as pd
import pyreadstat
import pytest

import irjax

WRITERS = {
    "parquet": lambda frame, path: frame.to_parquet(path),
    "stata": lambda frame, path: frame.to_stata(path, write_index=False),
    "spss": pyreadstat.write_sav,
    "sas transport 5": lambda frame, path, **formats: pyreadstat.write_xport(
        frame, path, file_format_version=5, **formats
    ),
    "sas transport 8": pyreadstat.write_xport,
}


@pytest.fixture
def path(tmp_path):
    return str(tmp_path / "data")


@pytest.mark.parametrize("kind", WRITERS)
def test_every_row_is_read_even_if_the_last_end_in_blanks(quietly, tmp_path, kind):
    frame = pd.DataFrame({"hours": [5.5, 7.0, 9.0, 9.0], "mode": ["Bearing wear out", "Seal", "", ""]})
    WRITERS[kind](frame, str(tmp_path / "data"))
    assert quietly(tmp_path / "data") == "5.5 7 9+ 9+"
    with pytest.raises(irjax.InputError, match="cannot be read"):
        irjax.read(io.BytesIO((tmp_path / "data").read_bytes()[:90]))


@pytest.mark.parametrize(
    ("writer", "form", "origin", "unit"),
    [
        *((pyreadstat.write_xport, form, "1960-01-01", "D") for form in ("DATE9.", "YYMMDD10.", "MONYY7.")),
        (pyreadstat.write_xport, "DATETIME20.", "1960-01-01", "s"),
        *((pyreadstat.write_sav, form, "1582-10-14", "s") for form in ("ADATE10", "MOYR8", "QYR8", "WKYR10")),
        (pyreadstat.write_dta, "%td", "1960-01-01", "D"),
        (pyreadstat.write_dta, "%tm", "1960-01", "M"),
    ],
)
def test_dates_are_counted_from_each_programs_own_origin(quietly, tmp_path, writer, form, origin, unit):
    def stored(month):
        return float((np.datetime64(month, unit) - np.datetime64(origin, unit)).astype(int))

    frame = pd.DataFrame({"fitted": [stored("2021-01")] * 2, "failed": [stored("2021-04"), np.nan]})
    writer(frame, str(tmp_path / "data"), variable_format=dict.fromkeys(frame, form))
    assert quietly(tmp_path / "data", as_of="2022-01-01") == "90 365+"


def test_an_spss_duration_keeps_its_days(path):
    pyreadstat.write_sav(pd.DataFrame({"life": [275_400.0, 43_200.0]}), path, variable_format={"life": "TIME11"})
    assert irjax.read(path).lower.tolist() == [76.5 / 24, 0.5]


def test_sparks_timestamp_for_no_end_does_not_overflow(quietly, tmp_path):
    ends = np.array([datetime.datetime(2021, 1, 11), datetime.datetime(9999, 12, 31)], "datetime64[us]")
    frame = pd.DataFrame({"fitted": np.array(["2021-01-01"] * 2, "datetime64[us]"), "failed": ends})
    frame.to_parquet(tmp_path / "data", use_deprecated_int96_timestamps=True, store_schema=False)
    assert quietly(tmp_path / "data", as_of="2021-01-31") == "10 30+"


@pytest.mark.parametrize("writer", [pyreadstat.write_sav, pyreadstat.write_dta])
def test_a_labelled_number_is_a_number_or_a_level_as_needed(in_short, path, writer):
    frame = pd.DataFrame({"hours": [5, 7, 900], "fate": [1, 2, 0], "oven": [85, 125, 85]})
    labels = {
        "hours": {900: "End of test"},
        "fate": {0: "Censored", 1: "Failed", 2: "Failed"},
        "oven": {85: "Warm", 125: "Hot"},
    }
    writer(frame, path, variable_value_labels=labels)
    assert in_short(irjax.read(path, covariates={"oven": "factor"})) == "5 7 900+"
    assert set(irjax.read(path, covariates={"oven": "factor"}).covariates) == {"oven:Warm", "oven:Hot"}
    assert irjax.read(path, covariates={"oven": "arrhenius"}).covariates["oven"].tolist() == [85, 125, 85]
    assert in_short(irjax.read(path, codes="0=right,1=failed,2=left", covariates="oven")) == "5 0..7 900+"


def test_a_code_that_is_declared_missing_is_neither_a_survivor_nor_a_stress(in_short, path):
    frame = pd.DataFrame({"hours": [5, 7, 9], "cause": [1, 9, 0], "kv": [28, 32, -99]})
    pyreadstat.write_sav(frame, path, missing_ranges={"cause": [9], "kv": [-99]})
    with pytest.warns(irjax.IrjaxWarning, match="'9' is declared missing.*taken as failed"):
        assert in_short(irjax.read(path)) == "5 7 9+"
    with pytest.warns(irjax.IrjaxWarning, match="'9' is declared missing.*taken as survivors"):
        irjax.read(path, failed=1)
    with pytest.raises(irjax.InputError, match=r"row 3.*gives no value"):
        irjax.read(path, covariates={"kv": "linear"})


def test_statas_own_missing_codes_are_declared_missing(path):
    frame = pd.DataFrame({"hours": [5, 7, 9], "cause": [1, "a", 0]})
    labels = {"cause": {0: "Censored", 1: "Seal", "a": "Not recorded"}}
    pyreadstat.write_dta(frame, path, missing_user_values={"cause": ["a"]}, variable_value_labels=labels)
    with pytest.warns(irjax.IrjaxWarning) as doubts:
        irjax.read(path)
    assert any("'not recorded' is declared missing" in str(doubt.message) for doubt in doubts)


def test_rows_that_stset_leaves_out_are_left_out(quietly):
    assert quietly("_st,_d,_t,_t0\n1,1,5,0\n0,1,7,0\n1,0,9,0\n0,,,\n") == "5 9+"
