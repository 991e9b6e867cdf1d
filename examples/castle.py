"""The event study of docs/panels.md. It writes that page's figure, and needs causaldata."""

from pathlib import Path

import causaldata

import hdcate

states = causaldata.castle.load_pandas().data
first_full_year = states["year"].where(states["post"] > 0).groupby(states["sid"]).transform("min")
design = hdcate.DiD("sid", "year", "not-yet", adoption=True)
fit = hdcate.estimate(states.assign(law=first_full_year - 1), "l_homicide", "law", estimand=design)
ax = fit.event_study().plot()
ax.set_ylabel("Effect on log homicides")
ax.figure.savefig(Path(__file__).parents[1] / "docs/figures/event-study.png", dpi=110)
