"""Every command's options. This module imports nothing heavy, so help and usage errors are instant."""

from argparse import ArgumentParser, ArgumentTypeError, RawDescriptionHelpFormatter
from functools import partial
from typing import Any

from irjax import __version__
from irjax._cli.brief_help import BriefParser
from irjax._errors import InputError
from irjax._families.builtin import DEFAULT_MODELS, FORMS, MODELS, USUAL_MODEL, names_a_file, split_model

PAPERS = ("prakash-2013", "fan-2015", "hassan-2021", "kumar-2023", "prakash-2016")
_LOSSES = (
    "squared, absolute, linex:A, relative-linex:A, entropy, general-entropy:C, precautionary, degroot, minimum-expected"
)
_TARGETS = "a parameter, inverse_PARAMETER, scale, reliability:T, hazard:T, quantile:P, mean, restricted-mean:T"
_AGAINST_USE = "acceleration:COLUMN:VALUE, outlives:COLUMN:VALUE"
_RELATIONS = "arrhenius (from Celsius), arrhenius-kelvin, arrhenius-fahrenheit, power, linear or factor"
_ESTIMATORS = ("mle", "mps", "ls", "wls", "cvm", "ad")
_CONFIDENCE = ("wald", "log-wald", "profile", "bootstrap-p", "bootstrap-t")
_FORMS = f"{', '.join(FORMS[:-1])}, or your own as {FORMS[-1]}"
_KINDS = "failed, right, left, interval, or removed for a survivor that no longer runs"
_DATA = "a CSV, text, xlsx, Parquet, Stata, SAS or SPSS file, - for standard input, or a bundled data set's name"
_COMMON_IN_FIT = {
    "--model": "such as weibull (default: inverse-rayleigh)",
    "--target": "such as quantile:0.1, reliability:500 or mean",
    "--forecast": "how many running units fail within a further H",
    "--predict": "when the R-th of N new units fails",
    "--replace": "when to replace, at this cost of a failure",
    "--prior": "what you know, as in shape=lognormal:0.7,0.25",
    "--fix": "a parameter that is known, as in shape=2",
    "--covariate": "a stress or a group, as in celsius:arrhenius",
    "--at": "its value in use, as in celsius=25",
    "--by": "fit each group on its own",
    "--level": "of the bounds (default: 0.95)",
    "--brief": "print only plain sentences",
    "--report": "also write an HTML page with pictures",
    "--json": "print one JSON document",
}


def _seed(text: str) -> int:
    if not text.isdecimal() or int(text) >= 2**31:
        raise ArgumentTypeError(f"{text!r} is not a whole number from 0 to {2**31 - 1}")
    return int(text)


def _model_name(text: str) -> str:
    try:
        parts = list(map(_model_name, split_model(text)[1]))
    except InputError as error:
        raise ArgumentTypeError(str(error)) from None
    if not parts and text not in MODELS and not names_a_file(text):
        raise ArgumentTypeError(f"invalid choice: {text!r} (choose from {', '.join(MODELS)}, or give {_FORMS})")
    return text


def _repeated(group: Any, flag: str, metavar: str, description: str, **options: Any) -> None:
    group.add_argument(flag, metavar=metavar, action="append", default=[], help=f"{description} (repeats)", **options)


def _reading(parser: ArgumentParser, by: bool = True, chains: bool = False, for_plan: bool = False) -> None:
    """A plan has an --end and --failures of its own, and no forecast to test."""
    group = parser.add_argument_group(
        "reading the data", "A COLUMN is a name or a number. Most files need none of these."
    )
    group.add_argument("--time", metavar="COLUMN", help="the column of times, or all if every cell is one")
    group.add_argument("--lower", metavar="COLUMN", help="the age at which each unit was last seen working")
    group.add_argument("--upper", metavar="COLUMN", help="the age by which it had failed")
    group.add_argument(
        "--survivors", metavar="COLUMN", help="a list of survivors' times or, beside a time, how many left at it"
    )
    group.add_argument("--status", metavar="COLUMN", help="the column that tells failures from survivors, or none")
    _repeated(group, "--failed", "VALUE", "the status that means a failure, or a failure mode to analyse")
    group.add_argument("--codes", metavar="CODE=KIND,...", help=f"what each status means: {_KINDS}")
    group.add_argument(
        "--removed", metavar="COLUMN", help="dates, counts or, as COLUMN=VALUE, marks of units that left"
    )
    group.add_argument("--count", metavar="COLUMN", help="the column of units in each row, or none")
    group.add_argument("--inspected", metavar="COLUMN", help="the units inspected once, of which --count had failed")
    group.add_argument("--at-risk", metavar="COLUMN", help="the units running just before each row's --count failures")
    group.add_argument("--remaining", metavar="COLUMN", help="the units running just after them")
    group.add_argument(
        "--exposure", metavar="COLUMN", help="each row's total time at risk, in which --count failed; exponential only"
    )
    group.add_argument("--wide", metavar="NAME", help="each column holds the lives at the value of NAME in its heading")
    group.add_argument("--drop-missing", action="store_true", help="leave out the rows that lack a covariate")
    group.add_argument("--warranty", metavar="AGE", help="the age up to which returns are recorded, or none")
    group.add_argument(
        "--recorded-until", metavar="COLUMN", help="each unit is here only since it failed by this; or one date or age"
    )
    group.add_argument("--entry", metavar="COLUMN", help="the age at which each unit came under observation, or none")
    start = "the date or year in which each life began"
    start += "; or, as NAME=VALUE, where the chains of rwmh with --step start (repeats)" if chains else ""
    group.add_argument("--start", metavar="COLUMN", action="append", default=[], help=start)
    if not for_plan:
        group.add_argument("--end", metavar="COLUMN", help="the date or year in which it ended")
        group.add_argument("--failures", metavar="COLUMN", help="a list of failure times; COLUMN+COUNT adds counts")
        group.add_argument("--cut-off", metavar="DATE", help="use what was known then, and test a forecast on the rest")
    group.add_argument("--as-of", metavar="DATE", help="the end for units that have none, or a column of such dates")
    group.add_argument("--dates", choices=["dmy", "mdy", "ymd"], help="the order, where no date in the file settles it")
    group.add_argument(
        "--unit", choices=["days", "hours", "weeks", "months", "years"], help="of times from dates (default: days)"
    )
    group.add_argument("--suspensions", metavar="FILE", help="a second file, of units that had not failed")
    group.add_argument("--sheet", metavar="NAME", help="the sheet of a workbook")
    group.add_argument("--decimal", metavar="MARK", choices=[".", ","], help="the decimal mark: . or ,")
    if by:
        group.add_argument("--by", metavar="COLUMN", help="treat each value of this column as its own sample")


def _model(parser: ArgumentParser, prior: bool = True, default: str = DEFAULT_MODELS[0]) -> Any:
    group = parser.add_argument_group("the model")
    group.add_argument(
        "--model",
        type=_model_name,
        default=default,
        metavar="NAME",
        help=f"{', '.join(MODELS)}, {_FORMS} (default: %(default)s)",
    )
    _repeated(group, "--fix", "NAME=VALUE", "hold a parameter at a known value, as in lam=0.7")
    if prior:
        _repeated(
            group,
            "--prior",
            "PRIOR",
            "jeffreys (default), bounded, quasi:D, hierarchical:C, or NAME= followed by gamma:SHAPE,RATE, "
            "inverse-gamma:SHAPE,RATE, root-inverse-gamma:SHAPE,RATE, lognormal:LOC,SCALE, normal:LOC,SCALE, "
            "uniform:LOW,HIGH, beta:A,B or, for few failures or none, weibayes",
        )
    return group


def _covariates(parser: ArgumentParser) -> None:
    group = parser.add_argument_group("covariates", "They stretch time. Every answer is for the conditions of use.")
    _repeated(group, "--covariate", "COLUMN:RELATION", f"a stress or a grouping; the relation is {_RELATIONS}")
    _repeated(group, "--at", "COLUMN=VALUE", "its value or level in use")
    _repeated(group, "--steps", "COLUMN=TIME:VALUE,...", "a history that all units followed, in place of a column")


def _analysis(parser: ArgumentParser) -> None:
    parser.add_argument("data", metavar="DATA", help=_DATA)
    _model(parser)
    _covariates(parser)
    group = parser.add_argument_group("the questions")
    _repeated(group, "--target", "TARGET", f"what to estimate: {_TARGETS}, {_AGAINST_USE}")
    _repeated(group, "--loss", "LOSS", f"{_LOSSES}; absolute gives the median and squared the mean")
    _repeated(group, "--predict", "R/N", "bound the R-th failure among N future units")
    group.add_argument("--future-removals", metavar="S1,S2,...", help="survivors withdrawn at each future failure")
    group.add_argument("--age", type=float, metavar="A", help="ask about the further life of a unit that has reached A")
    _repeated(group, "--forecast", "H", "how many of the units still running fail within a further H")
    _repeated(group, "--next", "R", "the wait until R more of the units still running have failed")
    group.add_argument(
        "--running", metavar="FILE", help="the units still running, if they are not the data's survivors"
    )
    group.add_argument("--modes", metavar="COLUMN", help="fit each failure mode in this column, and their system")
    group.add_argument(
        "--level", type=float, default=0.95, metavar="L", help="of intervals and bounds (default: %(default)s)"
    )
    group = parser.add_argument_group("the computation")
    group.add_argument(
        "--engine", choices=["auto", "conjugate", "quadrature", "importance", "nuts", "rwmh"], default="auto"
    )
    group.add_argument("--seed", type=_seed, default=0, help="for importance and the samplers (default: %(default)s)")
    for name, what in (
        ("draws", "kept in each chain"),
        ("warmup", "discarded in each chain"),
        ("chains", "to run"),
    ):
        group.add_argument(
            f"--{name}", type=int, metavar="N", help=f"{'chains' if name == 'chains' else 'draws'} {what}"
        )
    group.add_argument("--step", type=float, help="for rwmh: a fixed step in the parameters themselves")
    _precision(group)


def _precision(group: Any) -> None:
    group.add_argument("--precision", choices=["float64", "float32"], default="float64", help="(default: %(default)s)")


def _command(commands: Any, name: str, summary: str, example: str, json: bool = True) -> BriefParser:
    added = commands.add_parser(
        name,
        help=summary,
        description=f"{summary[0].upper()}{summary[1:]}.",
        formatter_class=RawDescriptionHelpFormatter,
        allow_abbrev=False,  # a new option must not break a script that shortened an old one
    )
    added.epilog = f"example:\n  {added.prog} {example}"
    if json:
        added.add_argument("--json", action="store_true", help="print one JSON document instead of tables")
    return added


def _plan(kinds: Any, name: str, summary: str, example: str) -> Any:
    """The parser with what all plans take, and the group for this one's own options."""
    parser = _command(kinds, name, summary, example)
    parser.add_argument("data", metavar="DATA", nargs="?", help="an earlier test, whose posterior is the belief")
    parser.add_argument("--plot", metavar="FILE", help="draw the trade-off as a PNG picture")
    own = parser.add_argument_group("the test")
    model = _model(parser, default=USUAL_MODEL)
    parser.set_defaults(seed=0)
    if name != "demonstration":
        _repeated(model, "--truth", "NAME=VALUE", "what you believe of a parameter: a number, or a proper prior")
        model.add_argument("--target", default="quantile:0.1", help=f"{_TARGETS} (default: %(default)s)")
        group = parser.add_argument_group("the search")
        group.add_argument(
            "--criterion",
            choices=["posterior", "asymptotic"],
            default="posterior",
            help="simulate the posteriors, or use Fisher's information (default: %(default)s)",
        )
        group.add_argument("--replications", type=int, metavar="N", help="simulated tests of each plan")
        group.add_argument("--seed", type=_seed, default=0, help="(default: %(default)s)")
    _reading(parser, by=False, for_plan=True)
    return own


def _plans(parser: ArgumentParser) -> None:
    kinds = parser.add_subparsers(dest="kind", required=True, metavar="KIND")
    truth = "--truth scale=1000 --truth shape=2"

    def number(group: Any, flag: str, metavar: str, description: str, kind: type = float, **options: Any) -> None:
        usual = " (default: %(default)s)" if "default" in options else ""
        group.add_argument(flag, type=kind, metavar=metavar, help=description + usual, **options)

    group = _plan(
        kinds, "demonstration", "the units or time that show a reliability", "--reliability 0.9 --confidence 0.9"
    )
    number(group, "--reliability", "R", "to be shown, at the end of one life", required=True)
    number(group, "--confidence", "C", "with which to show it", required=True)
    number(group, "--failures", "K", "allowed in a test that passes", int, default=0)
    number(group, "--lives", "X", "the length of the test, in lives; by default 1")
    number(group, "--units", "N", "that can be tested; the plan then finds the lives", int)
    group.add_argument("--shape", metavar="S", help="the Weibull shape, or a prior on it")
    group.add_argument("--belief", metavar="beta:A,B", help="about the true reliability, for the chance of passing")
    number(group, "--life", "T", "one life in units of time; DATA then gives the chance of passing")

    group = _plan(kinds, "precision", "the least test that bounds a target closely", f"{truth} --end 800 --ratio 2")
    number(group, "--ratio", "Q", "the greatest ratio of the upper bound to the lower", required=True)
    number(group, "--probability", "P", "with which the test must meet that", default=0.9)
    number(group, "--level", "L", "of the bounds", default=0.95)
    number(group, "--end", "T", "stop at this time")
    number(group, "--failing", "SHARE", "stop when this share of the units has failed", default=1.0)
    number(group, "--units", "N", "that can be tested; the plan then finds the end", int)

    group = _plan(kinds, "removals", "the best progressive scheme", f"{truth} --units 20 --failures 8")
    number(group, "--units", "N", "on test", int, required=True)
    number(group, "--failures", "M", "to wait for", int, required=True)

    heat = "--covariate celsius:arrhenius --at celsius=10 --highest 80 --end 5000 --units 60"
    group = _plan(
        kinds, "accelerated", "the best stresses, and the units at each", f"device-a --model lognormal {heat}"
    )
    _repeated(group, "--covariate", "COLUMN:RELATION", "the stress, as for fit", required=True)
    _repeated(group, "--at", "COLUMN=VALUE", "its value in use", required=True)
    number(group, "--highest", "X", "the most severe stress allowed", required=True)
    number(group, "--end", "T", "the time at which the test stops", required=True)
    number(group, "--units", "N", "in all", int, required=True)
    number(group, "--levels", "L", "2 for the best plan, or more for a compromise", int, default=2)


def build_parser() -> ArgumentParser:
    parser = BriefParser(
        prog="irjax",
        description="Bayesian life-test analysis for the Rayleigh family, the Weibull and other laws.",
        epilog="Start with: irjax compare ball-bearings",
        allow_abbrev=False,
    )
    parser.add_argument("--version", action="version", version=f"irjax {__version__}")
    command = partial(_command, parser.add_subparsers(dest="command", required=True, metavar="COMMAND"))

    fit = command("fit", "estimates, intervals and predictions", "bearing-cage --model weibull --forecast 300 --brief")
    _analysis(fit)
    fit.add_argument("--average", metavar="LAW,LAW,...", help="in place of --model: weigh these laws in every answer")
    fit.add_argument(
        "--replace", type=float, metavar="RATIO", help="the best age to replace at, if a failure costs RATIO times that"
    )
    fit.add_argument("--report", metavar="FILE", help="also write a self-contained HTML page with pictures")
    fit.add_argument("--brief", action="store_true", help="print only the answers, in plain sentences")
    group = fit.add_argument_group("classical methods", "These stand beside the Bayes answers, for the same targets.")
    _repeated(group, "--estimator", "NAME", ", ".join(_ESTIMATORS), choices=_ESTIMATORS)
    _repeated(group, "--confidence", "KIND", ", ".join(_CONFIDENCE), choices=_CONFIDENCE)
    group.add_argument("--resamples", type=int, default=1000, metavar="N", help="in a bootstrap (default: %(default)s)")
    _reading(fit, chains=True)
    fit.keep_help_to(_COMMON_IN_FIT)

    compare = command("compare", "rank the families on the data, and test their fit", "transceiver-repairs")
    compare.add_argument("data", metavar="DATA", help=_DATA)
    _repeated(compare, "--model", "NAME", f"compare only these, or all, from {', '.join(MODELS)}, {_FORMS}")
    _repeated(compare, "--fix", "NAME=VALUE", "hold a parameter fixed in the models that have it")
    _repeated(
        compare,
        "--prior",
        "PRIOR",
        "for Bayes factors: NAME=PRIOR in the models that have it, or MODEL.NAME=PRIOR in one",
    )
    compare.add_argument(
        "--replications", type=int, default=499, metavar="N", help="bootstrap samples; 0 skips the test"
    )
    compare.add_argument(
        "--seed", type=_seed, default=0, help="for the bootstrap and importance nodes (default: %(default)s)"
    )
    _covariates(compare)
    _reading(compare)

    data = command("data", "show how a file is read, or list the bundled data sets", "generator-fans")
    data.add_argument("data", metavar="DATA", nargs="?", help=_DATA)
    _covariates(data)
    data.add_argument("--modes", metavar="COLUMN", help="the column of failure modes")
    _reading(data)

    risk = command(
        "risk", "exact risks, and which estimator is best", "--n 20 --prior quasi:1.5 --target inverse_theta"
    )
    _model(risk)
    _repeated(risk, "--n", "N", "the number of failures, or a list such as 10,20,50; by default 20")
    risk.add_argument(
        "--truth",
        default="1",
        metavar="NAME=VALUE",
        help="the true parameter or its inverse, as in theta=2 or inverse_theta=0.5 (default: 1)",
    )
    risk.add_argument("--target", help=f"{_TARGETS} (default: the parameter)")
    _repeated(risk, "--loss", "LOSS", f"what scores the estimators: {_LOSSES}; by default squared")
    _repeated(risk, "--estimator", "NAME", "mle, or a loss for its Bayes rule; by default the usual ones")
    risk.add_argument("--bayes", action="store_true", help="insist on Bayes risks, which a proper prior gives anyway")

    study = command("study", "run a simulation study", "spec.toml --out results")
    study.add_argument(
        "spec",
        metavar="SPEC",
        help="a TOML file, or an example: accelerated, inverse-rayleigh, ptir, ptir-free-lam, rayleigh, weibull",
    )
    study.add_argument("--out", metavar="DIR", required=True, help="where results go; the same command resumes there")
    study.add_argument("--block", type=int, metavar="N", help="replications on a device at once; raise it on a GPU")
    study.add_argument("--no-plots", action="store_true", help="write the tables only")
    _precision(study)
    group = study.add_argument_group("several machines", "Run the same command on each. Slurm fills in the last three.")
    group.add_argument(
        "--distributed",
        action="store_true",
        help="join the others; without --coordinator, process 0 listens on every address",
    )
    group.add_argument("--coordinator", metavar="HOST:PORT", help="where process 0 listens, and nowhere else")
    group.add_argument("--processes", type=int, metavar="N", help="how many there are")
    group.add_argument("--process-id", type=int, metavar="I", help="which this is, from 0")

    sensitivity = command(
        "sensitivity",
        "how the answers of fit move with the prior, loss and observations",
        "relief-times --prior theta=gamma:4,2",
    )
    _analysis(sensitivity)
    sensitivity.set_defaults(estimator=[], confidence=[], resamples=fit.get_default("resamples"))
    group = sensitivity.add_argument_group("sensitivity", "An INPUT is a name from the ranked table.")
    group.add_argument(
        "--top",
        type=int,
        default=5,
        metavar="N",
        help="influential observations shown (default: %(default)s)",
    )
    group.add_argument("--sweep", metavar="INPUT=LOW:HIGH[:POINTS]", help="recompute the answers across a range")
    _repeated(group, "--range", "INPUT=LOW:HIGH", "find the least and greatest answer over this box")
    group.add_argument("--plot", metavar="FILE", help="write the ranking, and any sweep, as a PNG picture")
    _reading(sensitivity, by=False, chains=True)

    elicit = command("elicit", "turn beliefs into a prior", "--model rayleigh --belief reliability:500=0.80:0.95")
    _model(elicit, prior=False)
    _repeated(
        elicit,
        "--belief",
        "TARGET=LOW:HIGH[@LEVEL]",
        "the target lies in this range; the level defaults to 0.9",
    )

    summary, example = (
        "plan a test: its units, time, removals or stresses",
        "demonstration --reliability 0.9 --confidence 0.9",
    )
    _plans(command("plan", summary, example, json=False))

    reproduce = command("reproduce", "recompute the papers' tables and figures", "fan-2015 --out papers", json=False)
    reproduce.add_argument(
        "paper", nargs="?", choices=PAPERS, metavar="PAPER", help=f"{', '.join(PAPERS)}; by default all"
    )
    reproduce.add_argument("--out", metavar="DIR", required=True, help="where the pages, tables and figures go")
    reproduce.add_argument("--replications", type=int, default=10_000, metavar="N", help="(default: %(default)s)")
    return parser
