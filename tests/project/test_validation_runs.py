"""`python -m validation`: each run in its quick setting, and that a wrong library makes the checks fail."""

import contextlib
import json
import subprocess
import sys
from pathlib import Path
from types import SimpleNamespace

import matplotlib.image
import pytest

import pspca
import r_bridge
from validation import cli
from validation.benchmarks.cells import experiment
from validation.benchmarks.held_out import calibration
from validation.benchmarks.speed import startup
from validation.common import contenders, datasets
from validation.correctness import r_spca


@pytest.fixture
def run(capsys, tmp_path):
    """Make a quick run, by default without the data folder; returns its exit status and what it printed."""

    def run(command, *more, data=tmp_path / "missing" / "data"):
        status = cli.main([*command.split(), *map(str, more), "--quick", "--data", str(data)])
        printed = capsys.readouterr()
        return status, printed.out + printed.err

    return run


@pytest.fixture
def no_spca(monkeypatch):
    monkeypatch.setattr(r_bridge, "spca_version", lambda: None)
    monkeypatch.setattr(contenders, "r_spca_version", lambda: None)


@pytest.fixture
def careless_library(monkeypatch):
    """A library that keeps a tenth less than it is asked to."""
    spca = pspca.spca
    monkeypatch.setattr(pspca, "spca", lambda *args, alpha=0.95, **more: spca(*args, alpha=0.9 * alpha, **more))


@pytest.fixture
def no_children(monkeypatch):
    """The cases of `cells` run in this process, which saves each the seconds of its imports."""
    here = SimpleNamespace(call=lambda function, *args, cap=None: function(*args))
    monkeypatch.setattr(experiment, "Worker", lambda memory: contextlib.nullcontext(here))


def table(output, title):
    """The rows of the printed table whose title starts so."""
    lines = output.split(f"### {title}")[1].split("\n\n")[1].splitlines()
    header, _, *rows = ([cell.strip() for cell in line.strip("|").split("|")] for line in lines)
    return [dict(zip(header, row, strict=True)) for row in rows]


def number(cell):
    return float(cell.split()[0].replace(",", ""))


def test_without_a_run_it_lists_them():
    root = Path(cli.__file__).parents[1]
    done = subprocess.run([sys.executable, "-m", "validation"], cwd=root, capture_output=True, text=True, check=True)
    assert all(f"  {name} " in done.stdout for name in cli.RUNS)


@pytest.mark.parametrize(
    ("command", "message"),
    [
        ("paper --parts colinear", "unknown part 'colinear'; this run has: cardinality, collinear"),
        ("paper --datasets crim", "unknown data set 'crim'"),
        ("scale --parts disk --datasets crime", "unknown data set 'crime'"),
        ("speed --contenders matlab", "unknown contender 'matlab'"),
        ("cells --cases pannel", "unknown case 'pannel'"),
        ("cells --shape 500x100", "more genes than the panel's 100"),
        ("paper --parts cardinality --datasets khan", "nothing was left to run\nkhan: not in"),
        ("paper --save no/such/folder.md", "cannot write"),
    ],
)
def test_a_request_that_cannot_be_met_is_no_success(run, command, message):
    status, output = run(command)
    assert status == 2
    assert message in output


def test_paper_without_the_data_folder_names_what_it_skipped_and_saves(run, tmp_path):
    status, output = run("paper", "--save", tmp_path / "paper.md")
    assert status == 0
    assert [row["squared norm"] for row in table(output, "The collinear")[:5]] == ["500", "900", "1200", "1400", "1500"]
    assert [row["verdict"] for row in table(output, "Simulation: log-log")] == ["agrees"] * 5
    assert "- crime: not in" in output
    assert output == (tmp_path / "paper.md").read_text() + "\npaper: no disagreement\n"


def test_paper_on_its_own_data(run, shared):
    status, output = run("paper --parts cardinality --datasets crime,khan", data=shared / "data")
    assert status == 0
    assert [row["pspca"] for row in table(output, "Variables for 99.9%")] == ["38", "29"]


@pytest.mark.parametrize(
    "command",
    [
        "paper --parts cardinality",
        "paper --parts components",
        "paper --parts simulation",
        "sparsity --parts swap --contenders ours",
        "sparsity --parts panel --contenders ours",
        "held-out --parts default --datasets cancer-scaled",
        "structure --parts tools --contenders ours",
        "structure --parts sizes",
        pytest.param("r-base --parts forward --datasets wine-scaled", marks=pytest.mark.r),
        pytest.param("r-base --parts exact --datasets wine-scaled", marks=pytest.mark.r),
        pytest.param("r-base --parts prcomp --datasets wine-scaled", marks=pytest.mark.r),
        pytest.param("r-base --parts rotation", marks=pytest.mark.r),
    ],
)
def test_a_disagreement_fails_the_run(run, careless_library, command):
    status, output = run(command)
    assert status == 1
    assert "DISAGREES" in output


@pytest.mark.r
def test_r_base_agrees_live(run):
    status, output = run("r-base")
    assert status == 0
    for title, count in (("`forward`", 4), ("`exact`", 4), ("`alpha=1`", 9), ("Rotated targets", 3)):
        assert [row["verdict"] for row in table(output, title)] == ["agrees"] * count


@pytest.mark.live_spca
def test_r_spca_agrees_live(run):
    status, output = run("r-spca")
    assert status == 0
    rows = table(output, f"R spca {r_bridge.spca_version()}, live")
    assert {row["selection"] for row in rows} == {"forward", "backward", "stepwise", "intensive"}
    assert all(row["equal"] == row["fits"] for row in rows if (row["backend"], row["objective"]) == ("tall", "r2"))


def test_r_spca_falls_back_on_the_record_and_says_so(run, shared, no_spca):
    status, output = run("r-spca", data=shared / "data")
    assert status == 0
    fat, *tall = table(output, "Recorded fits of R spca 1.1.1 (spca is not installed)")
    assert (fat["equal"], fat["known: deflation"]) == ("1", "2")
    assert sum(int(row["equal"]) for row in tall) == 51


@pytest.mark.parametrize(("data", "backend"), [("wine", "tall"), ("gasoline", "fat")])
def test_r_spca_fails_on_a_loading_that_is_off_by_a_millionth(run, shared, no_spca, tmp_path, data, backend):
    records = map(json.loads, (shared / "reference" / r_spca.RECORD).read_text().splitlines())
    record = next(each for each in records if (each["data"], each["r_backend"]) == (data, backend))
    record["components"][1]["loadings"][0] += 1e-6
    for folder in ("reference", "data"):
        (tmp_path / folder).mkdir()
    (tmp_path / "reference" / r_spca.RECORD).write_text(json.dumps(record))
    (tmp_path / "data" / "gasoline.npz").symlink_to(shared / "data" / "gasoline.npz")
    status, output = run("r-spca", data=tmp_path / "data")
    assert status == 1
    assert [row["with R"] for row in table(output, "Disagreements")] == ["DISAGREES"]


def test_r_spca_with_nothing_to_compare_says_how_to_get_it(run, no_spca):
    status, output = run("r-spca")
    assert status == 2
    assert 'install.packages("spca")' in output


def test_sparsity_matches_every_tool_to_the_same_share(run, no_spca):
    status, output = run("sparsity --parts swap,tools --cap 600 --contenders ours,thresholding,sklearn,r")
    assert status == 0
    shares = {row["tool"]: number(row["wine-scaled"]) for row in table(output, "Share of the principal")}
    assert {"swap, cvexp", "exact, r2", "thresholding", "SparsePCA"} <= set(shares)
    assert all(0.95 <= share < 0.97 for share in shares.values())
    assert "- R spca: needs" in output


def test_sparsity_reach(run, shared):
    status, output = run("sparsity --parts reach", data=shared / "data")
    assert status == 0
    assert [(row["data"], row["forward"]) for row in table(output, "Variables at a stated")] == [("gasoline", "5")]


def test_a_panel_is_smaller_than_separate_supports_and_no_larger_than_the_classics(run):
    status, output = run("sparsity --parts panel --contenders ours,greedy,qr --cap 600")
    assert status == 0
    (sizes,), (kept,) = table(output, "Size of one panel"), table(output, "Panels of one size")
    for method in ("pspca", "cspca"):
        assert [number(sizes[f"{method}, {selection}"]) for selection in ("forward", "swap")] == [8, 7]
    assert [sizes[key] for key in ("no panel", "greedy subset", "outcome")] == ["18", "8", "win"]
    assert number(sizes["pivoted QR"]) > 8  # on scaled data, rounding decides its first pivot
    ours, theirs = ([float(each) for each in kept[key].split("/")] for key in ("cspca, swap", "pivoted QR"))
    assert 1 > ours[0] > ours[1] > 0.95 > theirs[1]
    assert [row["method"] for row in table(output, "Time of a panel")] == ["pspca", "cspca"]


def test_a_panel_from_a_tool_that_runs_out_of_time_is_shown_as_capped(run):
    status, output = run("sparsity --parts panel --contenders greedy --cap 1e-9")
    assert status == 0
    for title in ("Size of one panel", "Panels of one size"):
        assert [row["greedy subset"] for row in table(output, title)] == ["capped"]


def test_structure_finds_planted_groups_only_with_a_rotation(run):
    status, output = run("structure --parts tools --cap 600")
    assert status == 0
    rows = {row["tool"]: row for row in table(output, "Structure of planted")}
    assert len(rows) == 10
    for tool, row in rows.items():
        assert (number(row["purity"]) == 1) != tool.startswith("no rotation")
        assert number(row["held out"]) > 0.93
    assert number(rows["oblique"]["non-zeros"]) < number(rows["SparsePCA"]["non-zeros"])
    assert number(rows["oblique"]["coverage"]) < number(rows["SparsePCA"]["coverage"])


def test_structure_shows_a_capped_tool_as_such(run):
    status, output = run("structure --parts tools --contenders varimax --cap 1e-9")
    assert status == 0
    assert [row["non-zeros"] for row in table(output, "Structure of planted")] == ["capped"]


def test_structure_on_a_questionnaire(run, shared):
    status, output = run("structure --parts tools,sizes --contenders ours --datasets bfi-scaled", data=shared / "data")
    assert status == 0
    purity = {row["tool"]: number(row["purity"]) for row in table(output, "Structure of bfi")}
    assert purity["no rotation"] < 0.5 < 0.8 < purity["varimax"] < purity["oblique, cvexp"] == 1
    forward, swap, exact = (number(row["none, r2"]) for row in table(output, "Non-zero loadings by rotation"))
    assert forward > swap == exact


def test_structure_times_and_counts(run):
    status, output = run("structure --parts time,auto")
    assert status == 0
    small, *large = (row["oblique, r2"] for row in table(output, "Time of a rotated"))
    assert len(large) == 2
    assert min(map(float, [small, *large])) > 0
    *planted, noise = table(output, "Components found")
    assert [row["auto"] for row in planted] == [row["known"] for row in planted] == ["3", "10", "5", "5"]
    assert (noise["auto"], noise["warned"]) == ("1", "yes")


def test_held_out_shows_the_overfit_and_what_the_model_mends(run):
    status, output = run("held-out --parts default,equal")
    assert status == 0
    (row,) = table(output, "Training and held-out rows")
    assert number(row["ours: training"]) >= 0.95 > number(row["ours, model: held out"]) > number(row["ours: held out"])
    tools = {row["tool"]: row for row in table(output, "Held-out share at equal")}
    assert {name: row["non-zeros"] for name, row in tools.items()} == dict.fromkeys(
        ("ours", "ours, model", "thresholding"), "75"
    )
    assert number(tools["ours, model"]["held out"]) > number(tools["ours"]["held out"]) + 0.1


def test_held_out_reports_a_loss_to_another_tool(run):
    status, output = run("held-out --parts rivals --contenders ours,thresholding,sklearn --cap 600")
    assert status == 0
    (row,) = table(output, "Held-out share against")
    assert (row["tool"], row["folds"]) == ("SparsePCA", "5")
    assert number(row["non-zeros"]) == pytest.approx(75, rel=0.2)
    assert number(row["ours"]) < number(row["held out"]) < min(number(row["ours, model"]), number(row["thresholding"]))
    assert row["ours"].endswith("(LOSS)")
    assert row["ours, model"].endswith("(win)")


def test_held_out_finds_what_cv_claims(run):
    status, output = run("held-out --parts cv,cv-panel,cv-time")
    assert status == 0
    for title in ("`cv` under an outer", "`cv` with one panel"):
        (row,) = table(output, title)
        assert number(row["claimed"]) >= 0.95
        assert number(row["found"]) == pytest.approx(number(row["claimed"]), abs=0.03)
        assert float(row["gap"]) <= 0.03
    tall, wide = table(output, "Time of `cv`")
    assert float(tall["cv / one fit"]) > 0
    assert number(wide["cv / PCA"]) > 0


def test_held_out_catches_a_false_claim(run, monkeypatch):
    spca = pspca.spca

    def boastful(*args, cv, **more):
        return SimpleNamespace(loadings=spca(*args, **more).loadings, held_out=[0.95], factors=0)

    monkeypatch.setattr(pspca, "spca", boastful)
    _, output = run("held-out --parts cv")
    assert float(table(output, "`cv` under an outer")[0]["gap"]) > 0.03


def test_held_out_is_calibrated_with_holes_and_replicates(run):
    status, output = run("held-out --parts calibration")
    assert status == 0
    rows, (worst,) = table(output, "Calibration of"), table(output, "The worst cell")
    assert {row["replicates"] for row in rows} == {"none", "exact", "near"}
    assert number(worst["gap"]) == max(number(row["gap"]) for row in rows if row["gap"] != "all warned") <= 0.03


def test_calibration_catches_folds_that_split_replicates(run, monkeypatch):
    spca = pspca.spca
    monkeypatch.setattr(pspca, "spca", lambda *args, groups=None, **more: spca(*args, **more))
    monkeypatch.setattr(calibration, "cells", lambda quick: [calibration.Cell((30, 120), replicates="near")])
    _, output = run("held-out --parts calibration")
    assert float(table(output, "The worst cell")[0]["gap"]) > 0.03


def test_held_out_with_missing_values(run, shared):
    status, output = run("held-out --parts missing,missing-time", data=shared / "data")
    assert status == 0
    rows = table(output, "Missing values")
    assert [row["fit"] for row in rows] == ["em", "means filled in"] * 2
    for em, filled in zip(rows[::2], rows[1::2], strict=True):
        assert number(em["least retained"]) >= 0.93
        assert number(em["largest gap"]) <= 0.02 < 0.1 < number(filled["largest gap"])
    (row,) = table(output, "Time of `missing")
    assert (row["data"], row["incomplete rows"], row["warned"]) == ("bfi", "13%", "no")


@pytest.mark.r
def test_held_out_regression(run, shared):
    if datasets.from_r("pls::gasoline$octane") is None:
        pytest.skip('needs the R package pls: install.packages("pls")')
    status, output = run("held-out --parts regression", data=shared / "data")
    assert status == 0
    usual, _, strict = table(output, "Regression on components")
    assert number(usual["PCs' error"]) < number(strict["error"]) < number(usual["error"]) < 1


def test_speed_shows_a_capped_tool_as_such_and_draws_the_chart(run, no_spca, tmp_path):
    chart = tmp_path / "speed.png"
    status, output = run("speed --parts machine,fits --datasets random_wide --cap 0.001 --chart", chart)
    assert status == 0
    (times,), (ratios,) = table(output, "Milliseconds"), table(output, "Ratios")
    assert times["SparsePCA"] == "> 1.00 (capped)"
    plain = min(number(times["Gram PCA"]), number(times["scikit-learn PCA"]))
    assert number(ratios["pspca / plain PCA"]) == pytest.approx(number(times["pspca"]) / plain, rel=0.02)
    assert table(output, "Non-zero loadings")[0]["Gram PCA"] == "800 / 1.000"
    assert any(row["item"] == "processor" for row in table(output, "Machine"))
    assert matplotlib.image.imread(chart).std() > 0


def test_speed_times_a_single_rotated_case_beside_the_ordinary_one(run):
    status, output = run("speed --parts large --cases square-7000-many,square-7000-many-rotated")
    assert status == 0
    ordinary, rotated = table(output, "Where a fit takes seconds")
    assert ordinary["shape"] == rotated["shape"] == "140 x 140"
    assert number(ordinary["variables"]) != number(rotated["variables"])
    assert "at most" not in output


def test_start_up_is_timed_on_a_fresh_copy_and_then_again(run, monkeypatch):
    # In place of the fit, which takes seconds to compile: slow only while the cache folder does not exist.
    monkeypatch.setattr(startup, "BASELINE", "pass")
    first_time_slow = (
        "import os, time; assert {'pspca.py', 'X.npy'} <= set(os.listdir()); cache = os.environ['NUMBA_CACHE_DIR']\n"
        "if not os.path.isdir(cache): os.mkdir(cache); time.sleep(1)"
    )
    monkeypatch.setattr(startup, "FIT", first_time_slow)
    status, output = run("speed --parts startup")
    (row,) = table(output, "A whole process")
    assert status == 0
    assert number(row["cold cache, s"]) >= 1
    cold_ratio = number(row["cold cache, s"]) / number(row["baseline, s"])
    assert number(row["cold / baseline"]) == pytest.approx(cold_ratio, rel=0.02)


def test_scaling_fits_a_power_law_beside_the_papers(run):
    status, output = run("scaling --parts paper-columns")
    *sizes, law, paper = table(output, "The paper's n = 4p")
    assert status == 0
    assert [row["shape"] for row in sizes] == ["80 x 20", "240 x 60", "400 x 100"]
    assert float(law["peak MB"].removeprefix("p^")) > 0.5
    assert paper["ms"] == "p^2.21"


def test_scale_counts_passes_and_checks_against_dense(run):
    status, output = run("scale --parts sparse,disk,dask --datasets 1x")
    assert status == 0
    (plain, sparse), disk, dask = (table(output, title) for title in ("Sparse", "On disk", "Dask"))
    assert {row["same as dense"] for row in (sparse, *disk, *dask)} == {"agrees"}
    assert min(number(plain["passes"]), number(sparse["passes"])) > 10
    assert number(disk[1]["passes"]) == pytest.approx(2, abs=0.1)
    tall = [(row["workers"], row["rounds"], row["passes"]) for row in dask if row["data"] == "tall"]
    assert tall == [("1", "1", "1.00"), ("2", "1", "1.00")]


def test_cells_compares_each_case_with_pca_and_each_form_with_csr(run, no_children):
    status, output = run("cells --cases rotation,panel-csc,panel-dask,panel-backed")
    assert status == 0
    rows = {row["case"]: row for row in table(output, "Single cells")}
    assert list(rows) == ["pca", "panel", "rotation", "panel-csc", "panel-dask", "panel-backed"]
    pca, panel, _, csc, *on_disk = rows.values()
    assert number(panel["time / PCA"]) == pytest.approx(number(panel["seconds"]) / number(pca["seconds"]), rel=0.02)
    assert {(row["genes"], row["same genes"]) for row in (csc, *on_disk)} == {("100", "agrees")}
    assert csc["passes"] == "-"
    assert min(number(row["passes"]) for row in on_disk) >= 1
    assert "### Growth" not in output


def test_cells_fails_if_a_form_gives_other_genes(run, no_children, monkeypatch):
    spca = pspca.spca
    monkeypatch.setattr(pspca, "spca", lambda X, k, **more: spca(X[:200] if X.format == "csc" else X, k, **more))
    status, output = run("cells --cases panel-csc --contenders ours")
    assert status == 1
    assert [row["same genes"] for row in table(output, "Single cells")] == ["-", "DISAGREES"]


def test_cells_stops_a_case_at_the_cap(run):
    status, output = run("cells --cases pca --cap 1e-9")
    assert status == 0
    assert table(output, "Single cells") == [{"case": "pca", "seconds": "capped"}]


def test_growth_and_the_cluster_share_ten_times_the_cells(run, no_children):
    status, output = run("cells --parts growth,cluster --contenders ours")
    assert status == 0
    (small, large, ratio), (cluster,) = table(output, "Growth"), table(output, "A panel on a cluster")
    assert (small["shape"], large["shape"]) == ("400 x 150", "4,000 x 150")
    assert number(ratio["peak MB"]) == pytest.approx(number(large["peak MB"]) / number(small["peak MB"]), rel=0.02)
    assert output.count("panel, 4,000 x 150: ") == 1
    assert (cluster["same genes"], cluster["workers lost"]) == ("agrees", "0")
    assert number(cluster["passes"]) >= 1
    assert 20 < number(cluster["worker peak MB"]) < number(cluster["limit of each, MB"])
    assert "- data larger than the workers' memory: needs a larger --shape" in output
