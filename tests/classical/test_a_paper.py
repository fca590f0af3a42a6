"""From a law in a file and a spec to tables."""

import json
import shutil
import subprocess

import numpy as np
import pytest

import irjax
from irjax._report.latex import as_latex
from irjax._report.tables import Table

pytestmark = pytest.mark.long

HEAD = """import jax.numpy as jnp
import numpy as np
from numpyro.distributions.constraints import positive
import irjax
"""
SPEC = """model = "laws/law.py:Mine"
truths = [{ life = 2.0 }]
schemes = [
  { type = "hybrid", units = 12, failures = 8, end = 0.3, stop = "first" },
]
replications = 600
losses = []
estimators = ["mps"]
intervals = ["wald", "bootstrap-t"]
resamples = 60
"""


def write_law(folder, formula, kind="cumulative_hazard"):
    (folder / "laws").mkdir(exist_ok=True)
    body = f"def f(time, life):\n    return {formula}\n"
    body += f"Mine = irjax.define_family('mine', {{'life': positive}}, {kind}=f)\n"
    (folder / "laws" / "law.py").write_text(HEAD + body + "print('loaded')\n")
    return f"{folder}/laws/law.py:Mine"


def test_a_study_of_a_law_in_a_file_counts_empty_tests_and_guards_its_formula(cli, tmp_path):
    write_law(tmp_path, "time / life")
    (tmp_path / "spec.toml").write_text(SPEC)
    command = "study", tmp_path / "spec.toml", "--out", tmp_path / "out", "--no-plots", "--json"
    status, out, _ = cli(*command)
    empty = {fault["count"] for fault in json.loads(out)["failures"] if fault["status"] == "NO_MAXIMUM"}
    assert status == 0 and len(empty) == 1 and empty.pop() == pytest.approx(600 * np.exp(-12 * 0.15), abs=30)
    write_law(tmp_path, "time / life + 1e-9 * time**2")
    status, _, message = cli(*command)
    assert status == 2 and "formula has changed" in message
    write_law(tmp_path, "1 / 0")
    figures = irjax.load_study(tmp_path / "out").set_index(["estimator", "metric"])
    assert figures.value["scheme", "failures"] == pytest.approx(12 * -np.expm1(-0.15), abs=0.15)
    assert figures.valid["scheme", "failures"] == 600 and figures.value["bootstrap-t", "failed_refits"] > 5
    assert figures.value["mps", "mean"] > figures.value["mle", "mean"]


@pytest.mark.parametrize(
    ("formula", "kind", "words"),
    [
        ("time / lief", "cumulative_hazard", "line 6: NameError"),
        ("time / (life", "cumulative_hazard", "line 6: SyntaxError"),
        ("np.log1p(time / life)", "cumulative_hazard", "line 6: JAX cannot trace"),
        ("-time / life", "log_cdf", "line 5: The CDF of the law 'mine' is not monotone"),
        ("time / life + jnp.sin(9 * time) * time**2 / (1 + time**2)", "cumulative_hazard", "not monotone|between 0"),
        ("1 - jnp.exp(-time / life)", "log_cdf", "between 0 and 1|start from 0"),
        ("1 + time / life", "cumulative_hazard", "does not start from 0"),
        ("0 * time * life", "cumulative_hazard", "never rises"),
    ],
)
@pytest.mark.quick
def test_a_fault_in_a_laws_file_is_named_with_its_line(tmp_path, formula, kind, words):
    with pytest.raises(irjax.InputError, match=words):
        irjax.fit(write_law(tmp_path, formula, kind), [1.0, 2.0])


@pytest.mark.parametrize(
    ("old", "new", "words"),
    [
        ('"first"', '"soonest"', "line 4: .*'first'|line 4: .*first, last"),
        ("failures = 8", 'failures = "8"', "line 4"),
        ('["mps"]', '["ls"]', "line 8: .*complete sample"),
        ('"wald"', '"wold"', "line 9: .*'wald'"),
        ("replications", "replicates", "line 6"),
        ("life = 2.0", "life = -2.0", "line 2"),
        ("losses = []", f"losses = {'[' * 5000}{']' * 5000}", "line 7: .*nested too deeply"),
        ("losses = []", f"losses{'.a' * 2000} = 1", "line 7"),
    ],
    ids=range(8),
)
@pytest.mark.quick
def test_a_fault_in_a_spec_is_named_with_its_line(tmp_path, old, new, words):
    write_law(tmp_path, "time / life")
    (tmp_path / "spec.toml").write_text(SPEC.replace(old, new))
    with pytest.raises(irjax.InputError, match=words):
        irjax.study(tmp_path / "spec.toml")


def awkward_tables():
    header = ["estimator", "metric", *(f"n = {n}, progressive:{'1,0,' * 12}3" for n in range(7))]
    rows = [
        [f"relative-linex:{i // 4}", "risk:minimum-expected", *["-1.234e-05 ± 2.1e-07 [3% lost]"] * 7]
        for i in range(45)
    ]
    small = Table("θ₁ at λ = 0.5, Ω é ß 中 50% $x_1$ \\end{table}", ["a", "b"], [["[x]", "-1.0 ± 0.1"]])
    return [Table("wide", header, rows, 2), *[small] * 60]


@pytest.mark.quick
def test_latex_is_plain_ascii_and_is_cut_to_the_page():
    text = as_latex(awkward_tables())
    assert text.isascii() and r"$\theta$$_1$" in text and r"\'{e}" in text and r"$-$1.234$\times10^{-5}$" in text
    assert max(part.count(r"\begin{table}") for part in text.split(r"\clearpage")) <= 18
    assert text.count("lost") == 45 * 7 and "continued" in text


@pytest.mark.skipif(not shutil.which("pdflatex"), reason="pdfLaTeX is not installed")
def test_pdflatex_sets_the_tables_within_the_page(tmp_path):
    preamble = "\\documentclass{article}\\usepackage{booktabs}\\begin{document}\n"
    (tmp_path / "paper.tex").write_text(preamble + as_latex(awkward_tables()) + "\\end{document}\n")
    run = subprocess.run(["pdflatex", "-halt-on-error", "paper"], cwd=tmp_path, capture_output=True, text=True)
    assert run.returncode == 0 and "Overfull" not in run.stdout and "too large" not in run.stdout, run.stdout
