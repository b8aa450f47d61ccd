"""Redraw the pictures of the README and the guide. The questionnaire and the spectra are in ../shared/data."""

from pathlib import Path

import numpy as np
from sklearn.datasets import load_breast_cancer, load_wine

import pspca

ROOT = Path(__file__).resolve().parents[1]


def main() -> None:
    ax = pspca.spca(load_breast_cancer(as_frame=True).data, 3, scale=True, rotation="oblique").plot()
    ax.figure.savefig(ROOT / "docs" / "contributions.png", dpi=100)

    bfi = np.load(ROOT.parent / "shared" / "data" / "bfi.npz")
    fit = pspca.spca(bfi["X"], "auto", scale=True, missing="em", rotation="oblique", feature_names=bfi["names"])
    fit.plot("structure").figure.savefig(ROOT / "docs" / "structure.png", dpi=80)

    wine = load_wine(as_frame=True)
    ax = pspca.spca(wine.data, 2, scale=True).plot("biplot", groups=wine.target_names[wine.target])
    ax.figure.savefig(ROOT / "docs" / "biplot.png", dpi=85)

    octane = np.load(ROOT.parent / "shared" / "data" / "octane.npz")
    ax = pspca.spca(octane["X"], 2, feature_names=octane["names"]).plot("correlations")
    ax.figure.savefig(ROOT / "docs" / "correlations.png", dpi=100)


if __name__ == "__main__":
    main()
