"""The worked analyses: a page's code runs by itself, and its figures and conclusions are what its script gives."""

import contextlib
import io
import os
import re
import runpy
import subprocess
import sys
from types import SimpleNamespace

import matplotlib.pyplot as plt
import numpy as np
import pytest
from common import ROOT

import pspca

NUMBER = r"-?\d+(?:\.\d+)?%?"
BLOCK = re.compile(r"```(python|r)\n(.*?)```(?:\n```text\n(.*?)```)?", re.DOTALL)
# A text block that follows no code is from a part of the script that the page does not show.
TABLE = re.compile(r"\n\n```text\n(.*?)```", re.DOTALL)


def agree(first, second):
    """Counts must be equal. A rounded figure may be off by one in its last place."""
    if not re.search("[.%]", first):
        return first == second
    first, second = first.rstrip("%"), second.rstrip("%")
    return abs(float(first) - float(second)) < 1.5 * 10 ** -len(first.partition(".")[2])


def says(text, passage):
    """Whether `text` has the words of `passage`, with figures that agree."""
    words = [re.escape(part) for part in re.split(NUMBER, " ".join(passage.split()))]
    figures = re.findall(NUMBER, passage)
    found = re.finditer(f"({NUMBER})".join(words), " ".join(text.split()))
    return any(all(map(agree, figures, match.groups())) for match in found)


def test_says_allows_only_for_rounding():
    text = "Of 20 cells,\n3 keep 0.88, or 45%."
    assert says(text, "20 cells, 3 keep 0.87, or 46%")
    for passage in "21 cells", "keep 0.86", "or 47%", "keep -0.88", "lose 0.88", "0 cells":
        assert not says(text, passage)


def page(name):
    return (ROOT / "docs" / f"{name}.md").read_text(encoding="utf-8")


def assert_page_says(name, *passages):
    assert [passage for passage in passages if not says(page(name), passage)] == []


def printed_by(function, *arguments):
    plt.switch_backend("agg")
    with contextlib.redirect_stdout(io.StringIO()) as output:
        returned = function(*arguments)
    plt.close("all")
    return returned, output.getvalue()


def run_script(name, folder):
    """The script's variables and what it `printed`. It must write the pictures of its page, and nothing else."""
    script = ROOT / "examples" / f"{name}.py"
    with pytest.MonkeyPatch.context() as patch:
        patch.chdir(folder)
        patch.setattr(sys, "argv", [str(script), "pictures"])
        scope, printed = printed_by(runpy.run_path, str(script))
    written = sorted(path.relative_to(folder).as_posix() for path in folder.rglob("*.*"))
    assert written == sorted(f"pictures/{file}" for file in re.findall(r"\]\((\S+\.png)\)", page(name)))
    return SimpleNamespace(**scope, printed=printed)


@pytest.mark.parametrize("name", ["questionnaire", "genes", "sensors"])
def test_the_code_of_a_page_is_the_scripts_and_runs_by_itself(name):
    scripts = {language: ROOT / "examples" / f"{name}.{suffix}" for language, suffix in [("python", "py"), ("r", "R")]}
    blocks, scope = BLOCK.findall(page(name)), {}
    assert blocks
    for language, code, output in blocks:
        assert set(code.splitlines()) <= set(scripts[language].read_text(encoding="utf-8").splitlines())
        if language == "python":
            printed = printed_by(exec, code, scope)[1]
            assert says(printed, output) and len(printed.split()) == len(output.split()), printed


def test_the_questionnaire(tmp_path):
    run = run_script("questionnaire", tmp_path)
    fit, short, names = run.fit, run.short, run.items.columns
    assert_page_says(
        "questionnaire",
        f"Of {len(run.items)} people, {run.items.isna().any(axis=1).sum()} skipped",
        f"As {(run.bfi['gender'] == 2).mean():.0%} are women",
        f"needs all {len(fit.variables)} items",
        f"and {len(short.variables)} keep {short.rcvexp[-1]:.0%} of",
        f"Five PCs explain {fit.pc_vexp.sum():.0%}",
        f"agreeableness correlate at {fit.correlation[0, 2]:.2f}",
    )
    assert len(fit.vexp) == 5
    assert 0.9 * fit.noise_vexp < fit.scree[5] < fit.noise_vexp

    strength = np.abs(fit.variable_correlation)
    assert [name[0] for name in names] == ["ENACO"[j] for j in strength.argmax(axis=1)]
    strongest = strength.argmax(axis=0)
    assert re.findall(r"- SPC\d, [a-z ]+: (\w\d)", page("questionnaire")) == list(names[strongest])
    assert np.sign(fit.variable_correlation[strongest, range(5)]).tolist() == [1, 1, 1, 1, -1]

    frequency = np.sort([run.stability.frequency[support, j] for j, support in enumerate(short.support)])
    assert frequency[:, 1:].min() > 0.85
    assert (frequency[:, 0] < 0.6).sum() >= 3

    # The published key reverses A1, C4, C5, E1, E2, O2 and O5.
    negative = " ".join(names[(run.scales.loadings < 0).any(axis=1)])
    assert negative == "A1 C4 C5 E3 E4 E5 O1 O3 O4"
    assert run.scores.shape == (2800, 5) and run.scores.notna().all(axis=None)
    with pytest.warns(pspca.SPCAWarning, match="below alpha") as caught:
        pspca.spca(run.items, support=run.keys, **run.options)
    assert len(caught) == 2


@pytest.mark.r
def test_the_questionnaire_in_r(tmp_path):
    # An R embedded in this process by another test leaves variables that would mislead a new one.
    environment = {key: value for key, value in os.environ.items() if not key.endswith("_SESSION_INITIALIZED")}
    command = [sys.executable, "-m", "r_bridge", ROOT / "examples" / "questionnaire.R"]
    done = subprocess.run(command, cwd=tmp_path, env=environment, capture_output=True, encoding="utf-8", timeout=300)
    assert done.returncode == 0, done.stderr
    assert list(tmp_path.iterdir()) == []

    def figures(label):
        return [float(word) for word in re.search(f"^{label}(.*)", done.stdout, re.MULTILINE)[1].split()]

    (table,) = TABLE.findall(page("questionnaire"))
    assert says(done.stdout, table), done.stdout
    in_python = re.findall(r"([A-Z]\d) +\d+%", page("questionnaire"))
    assert re.search("^Ours: (.*)", done.stdout, re.MULTILINE)[1].split() == sorted(in_python)
    assert "psych groups the items alike: TRUE" in done.stdout
    assert_page_says("questionnaire", f"at about {np.abs(figures('correlations:')).min():.2f}")
    ours, theirs = figures("pspca, 15 items"), figures("psych, 15 items")
    assert abs(theirs[0] - ours[0]) < 0.005
    assert 0 < theirs[1] - ours[1] < 0.05


def test_the_genes(tmp_path):
    run = run_script("genes", tmp_path)
    (table,) = TABLE.findall(page("genes"))
    assert says(run.printed, table), run.printed
    assert_page_says(
        "genes",
        f"{run.cells.n_obs} blood cells",
        f"cut to {run.cells.n_vars} variable genes",
        f"Without the filter, {len(run.rare)} of the {len(run.panel)}",
        f"standard error, {run.lead.sem():.3f}",
        f"The {len(run.fit.vexp)} PCs themselves explain {run.fit.pc_vexp.sum():.0%}",
        f"have {run.in_both:.0f} genes in common",
    )
    kept, accuracy = run.table["kept"], run.table["accuracy"]
    assert kept["panel"] > kept[["markers", "most variable"]].max() + 0.02
    assert abs(run.lead.mean()) < run.lead.sem()
    assert abs(accuracy["panel"] - accuracy["most variable"]) < 0.03
    assert run.recall.loc[["CD4+/CD45RO+ Memory", "CD4+/CD45RA+/CD25- Naive T"], "all genes"].max() < 0.5
    rarest = run.recall.loc[run.cells.obs["bulk_labels"].value_counts().index[-3:].tolist()]
    assert (rarest["markers"] > rarest["panel"]).all()
    # The folds of `cv` and the script's own are two measures of one share.
    assert kept["panel"] == pytest.approx(run.fit.held_out[-1], abs=0.02)


def test_the_sensors(tmp_path):
    run = run_script("sensors", tmp_path)
    (table,) = TABLE.findall(page("sensors"))
    assert says(run.printed, table), run.printed
    years = run.sea["time"].dt.year.to_numpy()
    assert_page_says(
        "sensors",
        f"{len(years)} winters of Pacific sea-surface temperature anomalies, {years[0]} to {years[-1]}",
        f"only {run.in_both} of the {len(run.fit.variables)} sensors stay",
    )
    error = run.errors.T
    panel, ridge, ridge_on_qr = (
        error['panel, factors="auto"'],
        error["ridge, the panel's cells"],
        error["ridge, QR's cells"],
    )
    assert (panel / error["no sensors"]).between(0.4, 0.6).all()
    with_sensors, without = (((run.later - guess) ** 2).mean("cell") for guess in (run.rebuilt, run.past.mean("time")))
    assert (with_sensors < without).all()
    assert (panel < error[["QR, 20 PCs", "QR, PCs chosen by the folds", "panel, factors=0"]].min(axis=1)).all()
    assert (ridge_on_qr - ridge).between(0, 0.02).all()
    assert (ridge_on_qr - panel).abs().max() < 0.01
    assert ridge.equals(error.min(axis=1))
