"""Covariates from files, on the command line and in study specs."""

import json
import pickle
import shlex
from io import StringIO

import jax
import numpy as np
import pytest
from numpyro import distributions

import irjax
from irjax._analysis.averaging import models_to_average
from irjax._analysis.conditions import with_conditions
from irjax._running import programs

pytestmark = pytest.mark.long

HEAT = ["--model", "lognormal", "--covariate", "celsius:arrhenius", "--at", "celsius=10"]
SPEC = {
    "model": "exponential",
    "covariates": {"kv": "power"},
    "at": {"kv": 1},
    "truths": [{"scale": 100.0, "effect:kv": -2.0}],
    "losses": ["absolute"],
    "intervals": ["equal-tailed"],
    "replications": 400,
}
LEVELS = [
    {"at": {"kv": 2}, "type": "type-ii", "units": 20, "failures": 8},
    {"at": {"kv": 5}, "type": "complete", "units": 6},
]
CONSTANT = {"type": "constant-stress", "levels": LEVELS}
STEPS = {"type": "type-i", "units": 2000, "end": 12.0, "steps": {"kv": [[0, 2], [10, 5]]}}


def test_device_a_gives_a_life_in_use_and_compiles_nothing_the_second_time(cli, tmp_path, monkeypatch):
    command = ["fit", "device-a", *HEAT, "--target", "quantile:0.1", "--json", "--report", tmp_path / "page.html"]
    status, output, _ = cli(*command)
    document = json.loads(output)
    # A grid over the three parameters gives 29,100 to 194,000 hours.
    assert status == 0 and not document["warnings"]
    assert [document["intervals"][0][end] for end in ("lower", "upper")] == pytest.approx([29_100, 194_000], rel=0.02)
    (section,) = document["covariates"]
    assert [(level["value"], level["failures"]) for level in section["levels"]] == [
        (10, 0),
        (40, 10),
        (60, 9),
        (80, 14),
    ]
    use, mild, harsh = 1 / (273.15 + np.array([10, 40, 80]))
    assert section["extrapolation"]["distance"] == pytest.approx((use - mild) / (mild - harsh))
    factor = np.exp(0.6465 * 11604.5 * (use - harsh))
    assert section["levels"][-1]["acceleration"]["median"] == pytest.approx(factor, rel=0.01)
    page = (tmp_path / "page.html").read_text()
    assert all(words in page for words in ("along its line", "changes with celsius", "Acceleration factors"))
    programs.forget()
    monkeypatch.setattr(programs.Program, "_compile", None)
    assert cli(*command[:-2])[1] == output


def test_the_command_that_a_refusal_prints_works_and_labels_stay_text(cli, tmp_path):
    rows = [f"{time},1,<b>$a$" for time in (3, 5, 8, 13)] + ["20,0,=B", "20,0,=B"]
    (tmp_path / "lots.csv").write_text("\n".join(["time,status,lot", *rows]))
    asked = ["--model", "exponential", "--covariate", "lot:factor", "--at", "lot=<b>$a$"]
    status, _, errors = cli("fit", tmp_path / "lots.csv", *asked, "--brief", "--report", tmp_path / "page.html")
    assert status == 2 and "no unit failed at lot = =B" in errors
    status, output, _ = cli(*shlex.split(errors.split("This command works: irjax")[1]))
    assert status == 0 and "outlives one at =B" in output
    assert "<b>" not in (tmp_path / "page.html").read_text()


@pytest.mark.parametrize(
    ("cell", "relation", "message"),
    [
        ("", "linear", "line 3, '' in column 'x' gives no value"),
        ("hot", "linear", "line 3, 'hot' in column 'x' is not a number"),
        (">5", "power", "line 3, '>5' in column 'x' is not a number"),
        ("n/a", "factor", "line 3, 'n/a' in column 'x' gives no value"),
    ],
)
@pytest.mark.quick
def test_a_faulty_value_is_refused_with_its_line(cell, relation, message):
    with pytest.raises(irjax.InputError, match=message):
        irjax.read(StringIO(f"time,x\n5,1\n6,{cell}\n7,2\n"), covariates={"x": relation})


@pytest.mark.quick
def test_covariates_follow_their_rows():
    failures = StringIO("time;count;kv;coat\n5;2;1,5;None\n6;0;;\n7;1;2,5;zinc\n")
    data = irjax.read(failures, covariates=["kv", "coat"], suspensions=StringIO("time,coat,kv\n9,wax,3\n"))
    columns = {key: column.tolist() for key, column in data.covariates.items()}
    assert columns == {"kv": [1.5, 2.5, 3], "coat:None": [1, 0, 0], "coat:zinc": [0, 1, 0], "coat:wax": [0, 0, 1]}
    groups = irjax.read_groups(StringIO("time,lot,kv\n1,a,5\n2,b,6\n3,a,7\n"), "lot", covariates="kv")
    assert groups["a"].covariates["kv"].tolist() == [5, 7]


@pytest.mark.quick
def test_a_bundled_test_that_is_pooled_says_so(cli):
    assert "pooled" in cli("compare", "insulating-fluid", "--model", "exponential", "--replications", 0)[2]


@pytest.mark.filterwarnings("ignore:.*a few replications carry")
def test_a_constant_stress_study_covers_exactly():
    """Under Type-II censoring the default prior's intervals are exact confidence intervals."""
    results = irjax.study(SPEC | {"schemes": [CONSTANT]})
    coverage = results.query("metric == 'coverage'")
    assert (abs(coverage.value - 0.95) < 0.035).all() and (coverage.valid == 400).all()
    data = irjax.replay(SPEC | {"schemes": [CONSTANT]}, 3).data
    assert [float(data.weights[data.covariates["kv"] == kv].sum()) for kv in (2, 5)] == [20, 6]


def test_a_step_stress_sample_ages_faster_in_its_second_step():
    times = np.asarray(irjax.replay(SPEC | {"schemes": [STEPS]}, 0).data.upper)
    expected = 1 - np.exp(-np.array([10 * 4, 10 * 4 + 2 * 25]) / 100)
    np.testing.assert_allclose([np.mean(times <= end) for end in (10, 12)], expected, atol=0.03)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"sizes": [10]}, "at which kv"),
        ({"schemes": [{"type": "constant-stress", "levels": [{"type": "complete", "units": 5}]}]}, "its conditions"),
        ({"schemes": [CONSTANT | {"units": 26}]}, "takes levels"),
        ({"schemes": [CONSTANT], "covariates": {}, "at": {}}, "needs the spec to have covariates"),
        ({"schemes": [STEPS | {"steps": {"kv": [[1, 2]]}}]}, "rise from 0"),
    ],
)
@pytest.mark.quick
def test_a_faulty_accelerated_spec_is_explained(changes, message):
    with pytest.raises(irjax.InputError, match=message):
        irjax.study(SPEC | changes)


@pytest.mark.filterwarnings("ignore::irjax.IrjaxWarning")
def test_intervals_in_use_are_calibrated_under_steps():
    priors = {"scale": "lognormal:4.6,0.3", "shape": "lognormal:0.3,0.3", "effect:kv": "normal:-2,0.4"}
    spec = SPEC | {"model": "weibull", "truths": [priors], "schemes": [STEPS | {"units": 30}], "mle": False}
    spec |= {"priors": {"true": [f"{name}={prior}" for name, prior in priors.items()]}, "replications": 600}
    coverage = irjax.study(spec | {"targets": ["effect:kv", "quantile:0.1"]}).query("metric == 'coverage'")
    assert (abs(coverage.value - 0.95) < 0.03).all() and (coverage.valid == 600).all()


def test_a_time_is_no_covariate_and_steps_say_that_they_overrule_a_column(cli, tmp_path):
    path = tmp_path / "data.csv"
    path.write_text("hours,kv,status\n3.5,2,1\n8.1,2,1\n12.5,5,1\n14.2,5,1\n15,5,0\n")
    fit = ["fit", path, "--model", "exponential", "--brief"]
    assert "say so with --time" in cli(*fit, "--covariate", "hours:linear", "--at", "hours=1")[2]
    stepped = cli(*fit, "--covariate", "kv:power", "--at", "kv=1", "--steps", "kv=0:2,10:5")
    assert stepped[0] == 0 and "'kv' is not used" in stepped[2]


def test_a_quantile_in_use_has_the_gradient_of_its_finite_difference():
    data = irjax.datasets.load("device-a")

    def upper_bound(shift):
        priors = {"effect:celsius": distributions.Normal(0.6 + shift, 0.1)}
        posterior = irjax.fit("lognormal", data, prior=priors, covariates={"celsius": "arrhenius"}, at={"celsius": 10})
        return jax.numpy.log(posterior.interval("quantile:0.1")[1])

    difference = float(upper_bound(0.02) - upper_bound(-0.02)) / 0.04
    assert float(jax.grad(upper_bound)(0.0)) == pytest.approx(difference, rel=0.06)


def with_levels(*levels):
    times = iter([41, 95, 130, 62, 180, 240, 310, 150, 420])
    return "hours,x\n" + "".join(f"{next(times)},{level}\n" for level in levels for _ in range(3))


def test_an_effect_answers_to_the_shortest_spelling_of_its_level(cli, tmp_path):
    (tmp_path / "data.csv").write_text(with_levels("5.0", "10.0", "020"))
    given = [tmp_path / "data.csv", "--covariate", "x:factor", "--at", "x=5", "--fix", "effect:x:20=1", "--json"]
    asked = ["--prior", "effect:x:10=normal:3,0.01", "--target", "effect:x:10", "--loss", "absolute"]
    document = json.loads(cli("fit", *given, "--model", "exponential", *asked)[1])
    (estimate,) = document["estimates"]
    assert (estimate["target"], estimate["value"]) == ("effect:x:10", pytest.approx(3, abs=0.01))
    assert document["fixed"] == {"effect:x:020": 1}
    assert "are one parameter" in cli("fit", *given, "--fix", "effect:x:020=2")[2]


def test_python_takes_the_shortest_spelling_unless_it_is_ambiguous():
    factor = {"covariates": {"x": "factor"}, "at": {"x": 5}}
    data = irjax.read(StringIO(with_levels("5.0", "10.0", "020")), covariates=factor["covariates"])
    found = jax.jit(lambda data: irjax.mle("exponential", data, **factor))(data)
    assert found.parameters["effect:x:10"] == found.law["effect:x:10"] == pytest.approx(np.log(482 / 266))
    assert found.standard_errors["effect:x:20"] == pytest.approx(np.sqrt(2 / 3))
    assert sorted(pickle.loads(pickle.dumps(found.parameters))) == ["effect:x:020", "effect:x:10.0", "scale"]

    conditions, _ = with_conditions(data, steps=None, **factor)
    priors = {"weibull.effect:x:10": "normal:0,1"}
    weibull, lognormal = models_to_average("weibull,lognormal", {"effect:x:20": 1}, priors, conditions)
    assert (list(weibull.priors), lognormal.priors, lognormal.fixed) == (["effect:x:10.0"], {}, {"effect:x:020": 1})

    twins = irjax.read(StringIO(with_levels("5", "1.10", "1.100")), covariates=factor["covariates"])
    with pytest.raises(irjax.InputError, match="Unknown parameter"):
        irjax.mle("exponential", twins, fix={"effect:x:1.1": 0}, **factor)
