"""The README and the manual are run as they stand.

Every `python` and `console` block runs, and a `text` block after a command must be in its output. A block
introduced by "Save this as `NAME`:" becomes that file. An `sh` block installs, or needs a cluster.
"""

import re
import shlex
from pathlib import Path

import matplotlib.pyplot as plt
import pytest

import irjax

ROOT = Path(__file__).parent.parent
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
BLOCK = re.compile(r"(?:Save this as `(\S+)`:\s+)?^```(\S+)\n(.*?)^```", flags=re.DOTALL | re.MULTILINE)


@pytest.mark.long
@pytest.mark.filterwarnings("ignore::irjax.IrjaxWarning")
@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_examples_run_and_links_lead_somewhere(page, cli, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    text, names, printed = page.read_text(encoding="utf-8"), {}, None
    for link in re.findall(r"\]\(([^)#]+)", text):
        assert (page.parent / link).exists(), link
    for file, language, code in BLOCK.findall(text):
        if file:
            Path(file).write_text(code, encoding="utf-8")
        elif language == "python":
            exec(compile(code, str(page), "exec"), names)
        elif language == "console":
            status, printed, errors = cli(*shlex.split(code)[1:])
            assert status == 0 and printed, errors
        elif language == "text" and printed:
            assert code in printed
    plt.close("all")


def test_the_api_reference_lists_every_public_name():
    listed = set(re.findall(r"\.\. auto\w+:: irjax\.(\w+)", (ROOT / "docs" / "api.md").read_text(encoding="utf-8")))
    assert listed == set(dir(irjax))
