"""The examples run, and the manual's code prints what the manual says it does."""

import re
import runpy

import matplotlib.pyplot as plt
import pytest
from common import ROOT

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
BLOCK = re.compile(r"```python\n(.*?)```(?:\s*```text\n(.*?)```)?", re.DOTALL)


@pytest.fixture(autouse=True)
def scratch(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    plt.switch_backend("agg")
    yield
    plt.close("all")


@pytest.mark.parametrize(
    ("script", "words"),
    [
        ("demo", "worst perimeter"),
        ("fewer_variables", "exact: 13 variables"),
        ("lasso_selection", "flavanoids"),
        ("panel", "A panel of 14"),
        ("pipeline", "flavanoids"),
        ("survey", "estimated by EM; rows weighted"),
        ("plots", "saved biplot.png"),
    ],
)
def test_an_example(script, words, capsys):
    runpy.run_path(str(ROOT / "examples" / f"{script}.py"))
    assert words in capsys.readouterr().out


@pytest.mark.parametrize("page", ["README.md", "docs/guide.md", "docs/large-data.md"])
def test_the_code_of_a_page(page, capsys):
    blocks, scope = BLOCK.findall((ROOT / page).read_text(encoding="utf-8")), {}
    assert blocks
    for code, output in blocks:
        exec(code, scope)
        assert capsys.readouterr().out.split() == output.split()


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    for name, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", page.read_text(encoding="utf-8")):
        target = page.parent / name if name else page
        assert target.exists()
        if anchor:
            headings = re.findall(r"^#+ (.*)", target.read_text(encoding="utf-8"), re.MULTILINE)
            assert anchor in [re.sub(r"[^\w -]", "", heading).lower().replace(" ", "-") for heading in headings]
