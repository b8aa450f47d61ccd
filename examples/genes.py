"""Which 100 genes should I measure? The analysis of docs/genes.md.

pip install ".[examples]"
python examples/genes.py [folder for the pictures]
"""

import sys
from itertools import combinations
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import scanpy as sc
from numpy.typing import NDArray
from sklearn.discriminant_analysis import LinearDiscriminantAnalysis
from sklearn.model_selection import StratifiedKFold

import pspca

# .X is scaled, and has lost its zeros. .raw has the sparse, log-normalised counts.
cells = sc.datasets.pbmc68k_reduced()
cells.layers["log"] = cells.raw.X
adata = cells[:, cells.layers["log"].getnnz(axis=0) >= 0.03 * cells.n_obs].copy()
print(cells.shape, adata.shape)

options: dict = {"scale": True, "shared": True, "factors": "auto"}
fit = pspca.spca(adata, "auto", layer="log", cardinality=100, cv=5, **options)
panel = adata.var_names[fit.variables]
print(*panel[:8])
assert fit.held_out is not None
print(f"{len(fit.vexp)} components keep {fit.rcvexp[-1]:.2f} in training, {fit.held_out[-1]:.2f} held out")

# Scores go where scanpy looks for them, and need only the panel.
fit.annotate(adata, key="spca")
print(adata.obsm["X_spca"].shape, fit.transform(adata[:, panel]).shape)
print(f"\nThe PCs explain {fit.pc_vexp.sum():.0%} of the variance")
print(f"The panel, in order of entry: {', '.join(panel)}")

values = cells.layers["log"].toarray().astype(np.float64)
types = cells.obs["bulk_labels"].to_numpy(dtype=str)

unfiltered = pspca.spca(values, len(fit.vexp), cardinality=100, **options)
rare = cells.var_names[unfiltered.variables].difference(adata.var_names)
print(f"Without the filter, {len(rare)} of the 100 would be rarely seen genes")


def markers(known: NDArray, labels: NDArray) -> NDArray:
    """The columns of 100 markers: each type's best by Wilcoxon's rank sum, then each one's second best, and so on."""
    mean_ranks = pd.DataFrame(known).rank().groupby(labels).mean().to_numpy()
    return pd.unique(np.argsort(-mean_ranks, kind="stable").T.ravel())[:100]


def judge(train: NDArray, test: NDArray, rng: np.random.Generator) -> tuple[pd.DataFrame, set[int]]:
    """Choose genes in each way on the `train` cells. Returns how they do on each `test` cell, and our panel."""
    genes = np.flatnonzero((values[train] > 0).mean(axis=0) >= 0.03)
    known, new = values[np.ix_(train, genes)], values[np.ix_(test, genes)]
    ours = pspca.spca(known, "auto", cardinality=100, **options)
    k = len(ours.vexp)
    axes = np.linalg.svd((known - ours.mean) / ours.scale, full_matrices=False)[2][:k]
    standard = (new - ours.mean) / ours.scale
    by_pca = np.sum((standard @ axes.T) ** 2) / np.sum(standard**2)
    choices = {
        "panel": ours.variables,
        "markers": markers(known, types[train]),
        "most variable": np.argsort(-known.var(axis=0))[:100],
        "random": rng.choice(len(genes), 100, replace=False),
        "all genes": np.arange(len(genes)),
    }
    outcomes = []
    for name, chosen in choices.items():
        share = by_pca
        if name != "all genes":  # given genes get a warning if they miss alpha, hence the low one
            share = pspca.spca(known, k, support=chosen.tolist(), alpha=0.1, **options).score(new)
        classifier = LinearDiscriminantAnalysis(solver="lsqr", shrinkage="auto").fit(known[:, chosen], types[train])
        right = classifier.predict(new[:, chosen]) == types[test]
        outcomes.append(pd.DataFrame({"genes": name, "type": types[test], "kept": share / by_pca, "accuracy": right}))
    return pd.concat(outcomes), set(genes[ours.variables])


rng = np.random.default_rng(0)
folds = StratifiedKFold(5, shuffle=True, random_state=0).split(values, types)
by_fold, panels = zip(*(judge(train, test, rng) for train, test in folds), strict=True)
outcomes = pd.concat(by_fold)
table = outcomes.groupby("genes", sort=False)[["kept", "accuracy"]].mean()
recall = outcomes.pivot_table("accuracy", "type", "genes")
print(f"\nOn held-out cells\n{table.rename_axis(None).to_string(float_format='{:.2f}'.format)}")

right = {name: rows["accuracy"].to_numpy(dtype=float) for name, rows in outcomes.groupby("genes")}
lead = pd.Series(right["panel"] - right["markers"])
print(f"\nThe panel's accuracy less the markers' is {lead.mean():.3f}, with a standard error of {lead.sem():.3f}")
in_both = np.mean([len(a & b) for a, b in combinations(panels, 2)])
print(f"The panels of two folds have {in_both:.0f} genes in common, on average")


def draw_cells(path: Path) -> None:
    ax = sc.pl.embedding(adata, basis="spca", color="bulk_labels", title="Cells, from the panel alone", show=False)
    ax.set(xlabel="SPC1", ylabel="SPC2")
    ax.figure.savefig(path, dpi=90, bbox_inches="tight")


def draw_recall(path: Path) -> None:
    sizes = pd.Series(types).value_counts(ascending=True)
    labels = [f"{name} ({size})" for name, size in sizes.items()]
    figure, ax = plt.subplots(figsize=(7, 3.8), layout="constrained")
    for name, style in {"all genes": "k|", "markers": "C1s", "panel": "C0o"}.items():
        ax.plot(recall.loc[sizes.index, name], labels, style, label=name, markersize=9, fillstyle="none", mew=1.5)
    ax.set(xlabel="share of held-out cells given their own type", ylabel="type (cells)", xlim=(-0.03, 1.03))
    ax.grid(axis="y", color="0.9")
    ax.legend(loc="upper left")
    figure.savefig(path, dpi=90, bbox_inches="tight")


if len(sys.argv) > 1:
    folder = Path(sys.argv[1])
    folder.mkdir(parents=True, exist_ok=True)
    draw_cells(folder / "genes-cells.png")
    draw_recall(folder / "genes-types.png")
