"""Run the studies, and print their tables in Markdown."""

import argparse
from functools import partial

from studies import estimands, fixed_effects, nonlinear, other_designs, sampling, survival
from studies import trials as t
from studies.running import Trial, markdown, run_trials

STUDIES: dict[str, dict[str, Trial]] = {
    "sampling": {
        "Independent rows": partial(t.independent, n=1000),
        "Five repeats": partial(t.independent, n=1000, repeats=5),
        "Informative weights": partial(t.weights, n=1000),
        "50 clusters": partial(t.clusters, count=50, size=40, whole=False),
        "500 clusters": partial(t.clusters, count=500, size=5, whole=False),
        "50 clusters, treated whole": partial(t.clusters, count=50, size=40, whole=True),
        "500 clusters, treated whole": partial(t.clusters, count=500, size=5, whole=True),
    },
    "ignored": {
        "Weights ignored": partial(t.weights, n=1000, heed=False),
        "50 clusters ignored": partial(t.clusters, count=50, size=40, whole=False, heed=False),
    },
    "shapes": {
        "Surface, N = 3,000": partial(t.surface, n=3000),
        "A curve in each of two groups, N = 2,000": partial(t.curve_per_group, n=2000),
        "6 whole values, N = 500": partial(t.whole_numbers, n=500, n_values=6),
        "40 whole values, N = 500": partial(t.whole_numbers, n=500, n_values=40),
        "6 whole values, N = 5,000": partial(t.whole_numbers, n=5000, n_values=6),
    },
    "estimands": {
        str(one).capitalize(): partial(estimands.whose_effect, n=3000, estimand=one)
        for one in estimands.TILTS
    },
    "skewed": {
        "σ = 1, 10% treated, N = 5,000": partial(t.skewed, n=5000, sigma=1, share=0.1),
        "The same, N = 20,000": partial(t.skewed, n=20_000, sigma=1, share=0.1),
        "σ = 1.5 and 60% zeros": partial(t.skewed, n=5000, sigma=1.5, share=0.1, zeros=0.6),
        "σ = 1 and 85% zeros, 30% treated, N = 1,000": partial(
            t.skewed, n=1000, sigma=1, share=0.3, zeros=0.85
        ),
        "σ = 1, half treated": partial(t.skewed, n=5000, sigma=1, share=0.5),
        "σ = 1, 85% treated, a scale that grows": partial(
            t.skewed, n=5000, sigma=1, share=0.85, trend=0.6
        ),
    },
    "fixed-effects": {
        "60 sites of 80, clustered": partial(
            fixed_effects.absorbed, count=60, size=80, cluster="site"
        ),
        "60 sites of 80": partial(fixed_effects.absorbed, count=60, size=80),
        "200 sites of 10": partial(fixed_effects.absorbed, count=200, size=10),
        "800 sites of 4, controls that follow": partial(
            fixed_effects.absorbed, count=800, size=4, follows=0.7
        ),
    },
    "designs": other_designs.TRIALS,
    "instruments": other_designs.INSTRUMENTS,
    "rare": {f"N = {n:,}": partial(t.rare_outcome, n=n) for n in (1000, 5000, 20_000)},
    "bandwidths": {
        curve.capitalize(): partial(t.bandwidths, n=1000, curve=curve)
        for curve in ("quadratic", "sine", "bump", "step")
    },
    "tests": {
        "0": partial(t.rejections, n=1000, curve="zero"),
        "1 + x/2": partial(t.rejections, n=1000, curve="linear"),
        "sin 1.5x": partial(t.rejections, n=1000, curve="sine"),
        "x²": partial(t.rejections, n=1000, curve="quadratic", size=2),
    },
    **nonlinear.STUDIES,
    **sampling.STUDIES,
    **survival.STUDIES,
}
REPLICATIONS = dict.fromkeys(STUDIES, 150) | {"nonlinear": 50, "dense": 50, "screen": 30}
REPLICATIONS |= dict.fromkeys(("ignored", "shortfalls", "survival-hard", "subgroups"), 100)
REPLICATIONS |= dict.fromkeys(("bandwidths", "tests", "survival"), 200)
REPLICATIONS |= dict.fromkeys(("sampling", "estimands"), 1000)


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m studies", description=__doc__)
    parser.add_argument("studies", nargs="*", help=f"any of {', '.join(STUDIES)}; all by default")
    parser.add_argument("--replications", type=int, help="by default, as in studies/further.md")
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--jobs", type=int, default=-1, help="processes; all cores by default")
    options = parser.parse_args()
    if unknown := set(options.studies) - set(STUDIES):
        parser.error(f"no study is called {', '.join(sorted(unknown))}")
    for study in options.studies or STUDIES:
        table = run_trials(
            STUDIES[study], options.replications or REPLICATIONS[study], options.seed, options.jobs
        )
        print(f"\n{study}\n\n{markdown(table)}", flush=True)


if __name__ == "__main__":
    main()
