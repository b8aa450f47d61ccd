"""Where do I put 20 sensors? The analysis of docs/sensors.md.

pip install ".[examples]"
python examples/sensors.py [folder for the pictures]
"""

import sys
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import scipy.linalg
import xarray as xr
from eofs.examples import example_data_path
from numpy.typing import ArrayLike, NDArray
from sklearn.linear_model import RidgeCV
from sklearn.model_selection import GridSearchCV, TimeSeriesSplit

import pspca

# From a grid to a table of winters by sea cells.
grid = xr.load_dataset(example_data_path("sst_ndjfm_anom.nc"))["sst"]
sea = grid.stack(cell=["latitude", "longitude"]).dropna("cell")
past, later = sea.sel(time=slice("1997")), sea.sel(time=slice("1998", None))
print(past.shape, later.shape)

# Each fold is tested on the three winters that follow its training rows.
folds = TimeSeriesSplit(3, test_size=3)
sizes = {"n_components": [5, 10, 15]}
model = pspca.ProjectionSPCA(shared=True, cardinality=20, factors="auto")
k = GridSearchCV(model, sizes, cv=folds).fit(past).best_params_["n_components"]
fit = pspca.spca(past, k, shared=True, cardinality=20, factors="auto", cv=folds)
assert fit.held_out is not None
print(f"{k} components keep {fit.rcvexp[-1]:.2f} in training, {fit.held_out[-1]:.2f} held out")

# The later winters, from the sensors alone.
readings = later.isel(cell=fit.variables)
rebuilt = later.copy(data=fit.inverse_transform(fit.transform(readings)))
print(f"RMSE {np.sqrt(((rebuilt - later) ** 2).mean()):.2f}")


def rmse(estimate: ArrayLike, truth: NDArray) -> float:
    return float(np.sqrt(np.mean((estimate - truth) ** 2)))


def by_qr(train: NDArray, test: NDArray, modes: int) -> tuple[NDArray, NDArray]:
    """The pivots of the first 20 PCs, and `test` as rebuilt by fitting the first `modes` PCs to their readings."""
    mean = train.mean(axis=0)
    axes = np.linalg.svd(train - mean, full_matrices=False)[2]
    sensors = scipy.linalg.qr(axes[:20], pivoting=True)[2][:20]
    return sensors, mean + (test - mean)[:, sensors] @ np.linalg.pinv(axes[:modes, sensors]) @ axes[:modes]


def errors_after(year: int) -> dict[str, float]:
    """Each method's error on the winters after `year`. All choices are made on the winters up to it."""
    known = sea["time"].dt.year.to_numpy() <= year
    train, test = sea.to_numpy()[known], sea.to_numpy()[~known]

    def fold_error(modes: int) -> float:
        return sum(rmse(by_qr(train[a], train[b], modes)[1], train[b]) for a, b in folds.split(train))

    def ridge_error(sensors: NDArray) -> float:
        ridge = RidgeCV(np.logspace(-2, 2, 20)).fit(train[:, sensors], train)
        return rmse(ridge.predict(test[:, sensors]), test)

    pivots, interpolated = by_qr(train, test, 20)
    plain, modelled = (
        GridSearchCV(pspca.ProjectionSPCA(shared=True, cardinality=20, factors=factors), sizes, cv=folds)
        .fit(train)
        .best_estimator_.result_
        for factors in (0, "auto")
    )
    rng = np.random.default_rng(0)
    at_random = [ridge_error(rng.choice(train.shape[1], 20, replace=False)) for _ in range(25)]
    return {
        "no sensors": rmse(train.mean(axis=0), test),
        "QR, 20 PCs": rmse(interpolated, test),
        "QR, PCs chosen by the folds": rmse(by_qr(train, test, min(sizes["n_components"], key=fold_error))[1], test),
        "panel, factors=0": rmse(plain.inverse_transform(plain.transform(test)), test),
        'panel, factors="auto"': rmse(modelled.inverse_transform(modelled.transform(test)), test),
        "ridge, random cells (median)": float(np.median(at_random)),
        "ridge, QR's cells": ridge_error(pivots),
        "ridge, the panel's cells": ridge_error(modelled.variables),
    }


errors = pd.DataFrame({year: errors_after(year) for year in (1992, 1997, 2002)})
print(f"\nRMSE on the winters after\n{errors.to_string(float_format='{:.3f}'.format)}")

earlier = pspca.spca(sea.sel(time=slice("1992")), k, shared=True, cardinality=20, factors="auto")
in_both = len(set(earlier.variables) & set(fit.variables))
print(f"\nWithout the last five training winters, {in_both} of the 20 sensors stay in their cells")
print(f"\nThe sensors, in order of entry:\n{readings['cell'].to_index().to_frame(index=False).to_string(index=False)}")


def draw_map(path: Path) -> None:
    figure, axes = plt.subplots(2, figsize=(7, 7.4), sharex=True, layout="constrained")
    spread = ((later - past.mean("time")) ** 2).mean("time") ** 0.5
    error = ((rebuilt - later) ** 2).mean("time") ** 0.5
    titles = "Error without sensors: the past mean as the estimate", "Error with the 20 sensors (dots)"
    for ax, field, title in zip(axes, (spread, error), titles, strict=True):
        cells = field.unstack().reindex(latitude=grid["latitude"], longitude=grid["longitude"])
        mesh = ax.pcolormesh(grid["longitude"], grid["latitude"], cells, cmap="YlOrRd", vmin=0, vmax=spread.max())
        ax.set(title=title, ylabel="degrees north", aspect="equal", facecolor="0.75")
    axes[1].scatter(readings["longitude"], readings["latitude"], color="black", edgecolor="white", s=55)
    axes[1].set_xlabel("degrees east (land is grey)")
    figure.colorbar(mesh, ax=axes, shrink=0.6, label="RMSE, winters of 1998 to 2012")
    figure.savefig(path, dpi=90, bbox_inches="tight")


def draw_years(path: Path) -> None:
    figure, ax = plt.subplots(figsize=(7, 3), layout="constrained")
    for label, estimate, colour in ("no sensors", past.mean("time"), "0.5"), ("20 sensors", rebuilt, "C0"):
        ax.plot(later["time"].dt.year, np.sqrt(((later - estimate) ** 2).mean("cell")), "o-", color=colour, label=label)
    ax.set(xlabel="winter", ylabel="RMSE over the sea cells", ylim=(0, None))
    ax.legend(frameon=False)
    figure.savefig(path, dpi=90, bbox_inches="tight")


if len(sys.argv) > 1:
    folder = Path(sys.argv[1])
    folder.mkdir(parents=True, exist_ok=True)
    draw_map(folder / "sensors-map.png")
    draw_years(folder / "sensors-years.png")
