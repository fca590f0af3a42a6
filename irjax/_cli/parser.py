"""Every command's options. This module imports nothing heavy, so help and usage errors are instant."""

from argparse import ArgumentParser, RawDescriptionHelpFormatter
from functools import partial
from typing import Any

from irjax import __version__
from irjax._cli.brief_help import BriefParser
from irjax._cli.shared_options import (
    DATA_HELP,
    FORMS_HELP,
    LOSSES_HELP,
    TARGETS_HELP,
    add_analysis,
    add_covariates,
    add_model,
    add_precision,
    add_reading,
    add_repeated,
    add_sharing,
    seed_number,
)
from irjax._families.builtin import MODELS, USUAL_MODEL

PAPERS = ("prakash-2013", "fan-2015", "hassan-2021", "kumar-2023", "prakash-2016")
_ESTIMATORS = ("mle", "mps", "ls", "wls", "cvm", "ad")
_CONFIDENCE = ("wald", "log-wald", "profile", "bootstrap-p", "bootstrap-t")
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
    "--pool": "rank lots that share a law, and forecast each",
    "--level": "of the bounds (default: 0.95)",
    "--brief": "print only plain sentences",
    "--report": "also write an HTML page with pictures",
    "--json": "print one JSON document",
}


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
    model = add_model(parser, default=USUAL_MODEL)
    parser.set_defaults(seed=0)
    if name != "demonstration":
        add_repeated(model, "--truth", "NAME=VALUE", "what you believe of a parameter: a number, or a proper prior")
        model.add_argument("--target", default="quantile:0.1", help=f"{TARGETS_HELP} (default: %(default)s)")
        group = parser.add_argument_group("the search")
        group.add_argument(
            "--criterion",
            choices=["posterior", "asymptotic"],
            default="posterior",
            help="simulate the posteriors, or use Fisher's information (default: %(default)s)",
        )
        group.add_argument("--replications", type=int, metavar="N", help="simulated tests of each plan")
        group.add_argument("--seed", type=seed_number, default=0, help="(default: %(default)s)")
    add_reading(parser, by=False, for_plan=True)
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
    add_repeated(group, "--covariate", "COLUMN:RELATION", "the stress, as for fit", required=True)
    add_repeated(group, "--at", "COLUMN=VALUE", "its value in use", required=True)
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
    add_analysis(fit, by_mode=True)
    add_sharing(fit)
    fit.add_argument("--average", metavar="LAW,LAW,...", help="in place of --model: weigh these laws in every answer")
    fit.add_argument(
        "--replace", type=float, metavar="RATIO", help="the best age to replace at, if a failure costs RATIO times that"
    )
    fit.add_argument(
        "--search", action="store_true", help="if the fit is poor, look for a better model, which can take a minute"
    )
    fit.add_argument("--report", metavar="FILE", help="also write a self-contained HTML page with pictures")
    fit.add_argument("--brief", action="store_true", help="print only the answers, in plain sentences")
    group = fit.add_argument_group("classical methods", "These stand beside the Bayes answers, for the same targets.")
    add_repeated(group, "--estimator", "NAME", ", ".join(_ESTIMATORS), choices=_ESTIMATORS)
    add_repeated(group, "--confidence", "KIND", ", ".join(_CONFIDENCE), choices=_CONFIDENCE)
    group.add_argument("--resamples", type=int, default=1000, metavar="N", help="in a bootstrap (default: %(default)s)")
    add_reading(fit, chains=True)
    fit.keep_help_to(_COMMON_IN_FIT)

    compare = command("compare", "rank the families on the data, and test their fit", "transceiver-repairs")
    compare.add_argument("data", metavar="DATA", help=DATA_HELP)
    add_repeated(compare, "--model", "NAME", f"compare only these, or all, from {', '.join(MODELS)}, {FORMS_HELP}")
    add_repeated(compare, "--fix", "NAME=VALUE", "hold a parameter fixed in the models that have it")
    add_repeated(
        compare,
        "--prior",
        "PRIOR",
        "for Bayes factors: NAME=PRIOR in the models that have it, or MODEL.NAME=PRIOR in one",
    )
    compare.add_argument(
        "--replications", type=int, default=499, metavar="N", help="bootstrap samples; 0 skips the test"
    )
    compare.add_argument(
        "--seed", type=seed_number, default=0, help="for the bootstrap and importance nodes (default: %(default)s)"
    )
    compare.add_argument("--latex", metavar="FILE", help="also write the tables as LaTeX")
    compare.add_argument(
        "--plot", metavar="FILE", help="draw the laws over the data, and the total time on test, as PNG"
    )
    add_covariates(compare)
    add_reading(compare)

    data = command("data", "show how a file is read, or list the bundled data sets", "generator-fans")
    data.add_argument("data", metavar="DATA", nargs="?", help=DATA_HELP)
    add_covariates(data)
    data.add_argument("--modes", metavar="COLUMN", help="the column of failure modes")
    add_reading(data)

    law = command(
        "law",
        "a law's moments, mode and entropy",
        "exponentiated:weibull --truth scale=1 --truth shape=2 --truth power=0.5,1,2",
    )
    law.add_argument("model", metavar="MODEL", help=f"{', '.join(MODELS)}, {FORMS_HELP}")
    add_repeated(law, "--truth", "NAME=VALUE", "a parameter's value, or a list such as 1,2,4 for a table")
    add_repeated(law, "--renyi", "ORDER", "also give Rényi's entropy of this order", type=float)
    law.add_argument("--plot", metavar="FILE", help="draw the densities and the hazards as a PNG picture")
    law.add_argument("--latex", metavar="FILE", help="also write the table as LaTeX")

    risk = command(
        "risk", "exact risks, and which estimator is best", "--n 20 --prior quasi:1.5 --target inverse_theta"
    )
    add_model(risk)
    add_repeated(risk, "--n", "N", "the number of failures, or a list such as 10,20,50; by default 20")
    risk.add_argument(
        "--truth",
        default="1",
        metavar="NAME=VALUE",
        help="the true parameter or its inverse, as in theta=2 or inverse_theta=0.5 (default: 1)",
    )
    risk.add_argument("--target", help=f"{TARGETS_HELP} (default: the parameter)")
    add_repeated(risk, "--loss", "LOSS", f"what scores the estimators: {LOSSES_HELP}; by default squared")
    add_repeated(risk, "--estimator", "NAME", "mle, or a loss for its Bayes rule; by default the usual ones")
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
    add_precision(study)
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
    add_analysis(sensitivity)
    sensitivity.set_defaults(estimator=[], confidence=[], resamples=fit.get_default("resamples"))
    sensitivity.set_defaults(pool=None, earlier=None, borrow=None, cost=None, each=None)
    group = sensitivity.add_argument_group("sensitivity", "An INPUT is a name from the ranked table.")
    group.add_argument(
        "--top",
        type=int,
        default=5,
        metavar="N",
        help="influential observations shown (default: %(default)s)",
    )
    group.add_argument("--sweep", metavar="INPUT=LOW:HIGH[:POINTS]", help="recompute the answers across a range")
    add_repeated(group, "--range", "INPUT=LOW:HIGH", "find the least and greatest answer over this box")
    group.add_argument("--plot", metavar="FILE", help="write the ranking, and any sweep, as a PNG picture")
    add_reading(sensitivity, by=False, chains=True)

    elicit = command("elicit", "turn beliefs into a prior", "--model rayleigh --belief reliability:500=0.80:0.95")
    add_model(elicit, prior=False)
    add_repeated(
        elicit,
        "--belief",
        "TARGET=LOW:HIGH[@LEVEL]",
        "the target lies in this range; the level defaults to 0.9",
    )

    summary = "plan a test: its units, time, removals or stresses"
    example = "demonstration --reliability 0.9 --confidence 0.9"
    _plans(command("plan", summary, example, json=False))

    reproduce = command("reproduce", "recompute the papers' tables and figures", "fan-2015 --out papers", json=False)
    reproduce.add_argument(
        "paper", nargs="?", choices=PAPERS, metavar="PAPER", help=f"{', '.join(PAPERS)}; by default all"
    )
    reproduce.add_argument("--out", metavar="DIR", required=True, help="where the pages, tables and figures go")
    reproduce.add_argument("--replications", type=int, default=10_000, metavar="N", help="(default: %(default)s)")
    return parser
