"""Redraw docs/biplot.png and docs/correlations.png. The spectra are in ../shared/data."""

from pathlib import Path

import numpy as np
from sklearn.datasets import load_wine

import pspca

ROOT = Path(__file__).resolve().parents[1]


def main() -> None:
    wine = load_wine(as_frame=True)
    ax = pspca.spca(wine.data, 2, scale=True).plot("biplot", groups=wine.target_names[wine.target])
    ax.figure.savefig(ROOT / "docs" / "biplot.png", dpi=85)

    octane = np.load(ROOT.parent / "shared" / "data" / "octane.npz")
    ax = pspca.spca(octane["X"], 2, feature_names=octane["names"]).plot("correlations")
    ax.figure.savefig(ROOT / "docs" / "correlations.png", dpi=100)


if __name__ == "__main__":
    main()
