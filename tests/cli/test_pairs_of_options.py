"""Beside any other option, an option changes the output, is refused, or is named in a warning."""

import itertools
import os
import re

import pytest

FIT = ["fit", "bearing-cage", "--model", "weibull"]
OPTIONS = {
    "--target": "quantile:0.1",
    "--loss": "linex:0.0001",
    "--predict": "2/5",
    "--age": "500",
    "--forecast": "300",
    "--next": "2",
    "--replace": "5",
    "--level": "0.9",
    "--estimator": "mps",
    "--confidence": "wald",
    "--resamples": "50",
    "--fix": "shape=2",
    "--prior": "shape=gamma:4,2",
}


@pytest.mark.long
def test_no_option_is_dropped_beside_another(cli):
    def numbers(*flags):
        """The sentences without the one that merely repeats the age."""
        status, output, errors = cli(*FIT, "--brief", *(word for flag in flags for word in (flag, OPTIONS[flag])))
        return status, re.sub(r"Answers about life concern.*\n", "", output), errors

    alone, dropped = {flag: numbers(flag)[1] for flag in OPTIONS}, []
    for pair in itertools.combinations(OPTIONS, 2):
        status, output, errors = numbers(*pair)
        for flag, other in (pair, pair[::-1]):
            if status == 0 and output == alone[other] and flag not in errors:
                dropped.append(f"{flag} beside {other}")
    assert not dropped


@pytest.mark.parametrize(
    ("arguments", "warning"),
    [
        ([*FIT, "--forecast", 300, "--age", 500], "--age changes none of these answers"),
        ([*FIT, "--brief", "--json"], "--brief has no effect"),
        ([*FIT, "--level", 0.9, "--level", 0.8], "--level takes one value"),
        (["plan", "demonstration", "--reliability", 0.9, "--confidence", 0.9, "--shape", 2], "--shape has no effect"),
    ],
)
def test_an_idle_option_is_named(cli, arguments, warning):
    status, _, errors = cli(*arguments)
    assert status == 0 and warning in errors


def test_a_page_for_two_failures_is_written_and_survives_a_failed_write(cli, tmp_path, monkeypatch):
    data, page = tmp_path / "two.csv", tmp_path / "page.html"
    data.write_text("months,status,count\n6.4,failed,1\n14,failed,1\n16,running,148\n")
    assert cli("fit", data, "--model", "weibull", "--report", page)[0] == 0
    written = page.read_text()
    assert written.count("data:image/png") >= 5 and "could not be drawn" not in written

    def full_disk(_):
        raise OSError(28, "No space left on device")

    monkeypatch.setattr(os, "fsync", full_disk)
    status, _, errors = cli("fit", data, "--model", "weibull", "--report", page)
    assert status == 2 and "page.html: No space left" in errors
    assert page.read_text() == written and sorted(tmp_path.iterdir()) == [page, data]
