"""The application of Fan, Hsu, Lieli and Zhang, repeated on the Pennsylvania births.

It prints the numbers of studies/application.md, and writes its figure to application.png.
"""

import textwrap
import warnings

import numpy as np
import pandas as pd
from matplotlib import pyplot
from matplotlib.axes import Axes
from matplotlib.figure import Figure

import hdcate

ROLES = {"outcome": "bweight", "treatment": "mbsmoke", "by": "mage"}
# The paper expands its counts and key indicators, and enters the rest as they are.
EXPANDED = ["mage", "medu", "fage", "fedu", "nprenatal", "prenatal", "monthslb", "order"]
EXPANDED += ["mmarried", "alcohol", "fbaby", "deadkids"]
AGES = np.linspace(17, 36, 191)
LEVELS = (0.90, 0.95, 0.99)


def main() -> Figure:
    # Each fit keeps its warnings, and they are printed below.
    with warnings.catch_warnings(action="ignore", category=hdcate.HdcateWarning):
        fits = versions()
    print("Selected variables, over all folds", selection(fits["jitter 1"]), "", sep="\n")
    print(comparison(fits).to_string(), end="\n\n")
    for name, fit in fits.items():
        print(textwrap.fill(" ".join([f"Warnings, {name}:", *(fit.warnings or ["none"])]), 100))
    return paper_figure(fits)


def versions() -> dict[str, hdcate.Fit]:
    births = hdcate.births()
    raw = [name for name in births if name not in ("bweight", "lbweight", "mbsmoke")]
    controls = [hdcate.Dictionary(EXPANDED, degree=3), *(n for n in raw if n not in EXPANDED)]

    study = {**ROLES, "controls": controls, "jitter": 1, "grid": AGES, "bandwidth": "rule-of-thumb"}
    wide = hdcate.estimate(births, **study)
    return {
        "jitter 1": wide,
        "jitter 0.5": wide.resmooth(jitter=0.5),
        "clip 0.05": hdcate.estimate(births, **study, clip=0.05),
        "paper's estimator": hdcate.estimate(
            births, **study, first_stage="post-lasso", method="paper", clip=0
        ),
        "Lee–Okui–Whang": hdcate.lee_okui_whang(births, **ROLES, controls=raw, grid=AGES),
    }


def selection(fit: hdcate.Fit) -> str:
    by_model = fit.selected_variables.groupby("model", sort=False)["variable"]
    return "\n".join(f"  {model}: {', '.join(sorted(set(names)))}" for model, names in by_model)


def comparison(fits: dict[str, hdcate.Fit]) -> pd.DataFrame:
    def row(fit: hdcate.Fit) -> dict[str, object]:
        band = fit.band()
        return {
            "average": round(fit.ate.estimate),
            "se": round(fit.ate.se),
            "bandwidth": round(fit.bandwidth[0], 2),
            "95% half-width": round((band["upper"] - band["lower"]).median() / 2),
            "constant fits at": [level for level in LEVELS if fit.constant_fits(level)],
        }

    return pd.DataFrame({name: row(fit) for name, fit in fits.items()}).T


def paper_figure(fits: dict[str, hdcate.Fit]) -> Figure:
    """A column for each level, and a row for each jitter."""
    figure = pyplot.figure(figsize=(11, 6.6), layout="constrained")
    panels = figure.subplots(2, len(LEVELS), sharex=True, sharey=True)
    for row, name in zip(panels, ("jitter 1", "jitter 0.5"), strict=True):
        for ax, level in zip(row, LEVELS, strict=True):
            draw_bands(ax, fits[name], fits["Lee–Okui–Whang"], level)
            ax.set_title(f"{level:.0%}, {name}", loc="left", fontsize="medium")
    figure.supxlabel("Mother's age. Bands are cut off at the edges of the panels.", size="medium")
    figure.supylabel("Effect of smoking on birth weight (grams)", fontsize="medium")
    legend = panels[0, 0].get_legend_handles_labels()
    figure.legend(*legend, loc="outside upper center", ncols=5, frameon=False)
    return figure


def draw_bands(ax: Axes, fit: hdcate.Fit, rival: hdcate.Fit, level: float) -> None:
    """Any band is a table, so a figure of one's own takes a few lines."""
    ax.plot(AGES, fit.estimate, color="#12314f", lw=1.8, zorder=3, label="Estimate")
    for kind, shade, edge in (("uniform", "#e0e9f2", 0.5), ("pointwise", "#a9c1d9", 0)):
        band = fit.band(level, kind=kind)
        look = {"facecolor": shade, "edgecolor": "#12314f", "linewidth": edge}
        ax.fill_between(AGES, band["lower"], band["upper"], label=f"{kind.title()} band", **look)
    ends = rival.band(level)[["lower", "upper"]].to_numpy()
    ax.plot(AGES, ends, ":", color="#a8431c", lw=1.4)[0].set_label("Lee–Okui–Whang's uniform band")
    ax.axhline(fit.ate.estimate, color="0.3", lw=1.1, ls="-.", label="Average effect")
    ax.axhline(0, color="black", lw=0.7)
    ax.set(xlim=AGES[[0, -1]], ylim=(-1250, 750), xticks=[20, 25, 30, 35])
    ax.spines[["top", "right"]].set_visible(False)


if __name__ == "__main__":
    main().savefig("application.png", dpi=110)
