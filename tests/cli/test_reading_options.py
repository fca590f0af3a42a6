import json

import pytest


@pytest.fixture
def saved(tmp_path):
    def save(text):
        (tmp_path / "data.csv").write_text(text)
        return tmp_path / "data.csv"

    return save


@pytest.mark.parametrize(
    "command",
    [
        "data",
        "fit --model rayleigh",
        "compare --model rayleigh --replications 0",
        "sensitivity --prior theta=gamma:4,2",
    ],
)
def test_a_doubt_reaches_standard_error_and_the_json(cli, saved, command):
    name, *options = command.split()
    status, out, errors = cli(name, saved("time,Kpl\n200,1\n400,30\n500,2\n"), *options, "--json")
    document = json.loads(out)
    assert status == 0 and "--count Kpl" in document["warnings"][0] and document["warnings"][0] in errors
    assert document["data"]["truncated"] == 0


def test_late_entry_is_counted_in_every_group(cli, saved):
    path = saved("entry,time,site\n0,5,A\n3,8,B\n")
    document = json.loads(cli("data", path, "--by", "site", "--json")[1])
    assert [part["data"]["truncated"] for part in (document, *document["groups"])] == [1, 0, 1]
    assert document["warnings"] == []
    assert all(
        words in cli("data", path, "--by", "site")[1] for words in ("1 entered late", "entered at 3, failed at 8")
    )


def test_start_names_a_column_or_where_chains_start(cli, saved):
    path = saved("a,b,mode\n01/02/2021,08/02/2021,Seal\n01/02/2021,,\n01/02/2021,01/03/2021,Leak\n")
    reading = ["--start", "a", "--end", "b", "--dates", "dmy", "--as-of", "2021-02-15", "--unit", "weeks"]
    chains = ["--engine", "rwmh", "--step", 1, "--start", "theta=2", "--draws", 100, "--warmup", 10]
    modes = ["--failed", "Seal", "--failed", "Leak"]
    status, out, _ = cli("fit", path, *reading, *chains, *modes, "--model", "rayleigh", "--target", "theta", "--json")
    assert status == 0 and json.loads(out)["mle"]["parameters"]["theta"] == pytest.approx((21 / 4) ** 0.5)
