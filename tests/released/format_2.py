"""The fits behind tests/saved/format_2, and the numbers that are read back from them."""

import numpy as np

import hdcate
from studies import other_designs as designs
from tests.released.calls import SAVED

FOLDER = SAVED.parent / "format_2"
NUMBERS = FOLDER / "numbers.npz"
QUESTIONS = {
    "treated": (designs.with_dropouts, {"estimand": "treated", "missing": "drop"}),
    "trimmed": (designs.with_dropouts, {"estimand": hdcate.Trimmed(0.1), "missing": "drop"}),
    "adaptive": (designs.with_dropouts, {"bandwidth": "adaptive", "missing": "weight"}),
    "compliers": (
        lambda random, n: designs.encouraged(random, n, share=0.15),
        {"estimand": hdcate.Compliers("z")},
    ),
    "panel": (designs.staggered, {"estimand": hdcate.DiD("unit", "time")}),
    "arms": (designs.three_arms, {"estimand": "arms"}),
    "dose": (designs.dosed, {"estimand": "dose"}),
}


def numbers(fit):
    return fit.band(level=0.9)[["estimate", "se", "lower", "upper"]].to_numpy()


def write():
    """Adds the files that are absent. Those that exist are never written again."""
    FOLDER.mkdir(exist_ok=True)
    known = dict(np.load(NUMBERS)) if NUMBERS.exists() else {}
    for name, (draw, options) in QUESTIONS.items():
        if name not in known:
            data = draw(np.random.default_rng(0), 400)
            grid = [-0.5, 0, 0.5]
            fit = hdcate.estimate(
                data, "y", "d", "x1", ["x1", "x2"], grid=grid, n_boot=200, **options
            )
            fit.save(FOLDER / f"{name}.json", rows=name == "treated")
            known[name] = numbers(fit)
    np.savez(NUMBERS, **known)


if __name__ == "__main__":
    write()
