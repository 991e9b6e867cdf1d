"""The flags that ask for another result than the fit's own."""

from collections.abc import Callable
from typing import Any, NamedTuple, get_args

import pandas as pd

from hdcate._api.fit import Fit
from hdcate._api.ranked import Ranked
from hdcate._cli.flags import Given, flag_of
from hdcate._cli.values import number_or_name
from hdcate._errors import InputError
from hdcate._estimands.two_arms import ARMS
from hdcate._options import choice
from hdcate._output.confounding import bounds_summary
from hdcate._output.subject import Subject
from hdcate._output.summary import curve_summary, screen_summary
from hdcate._read.options import tidy
from hdcate._results.averages import table_of
from hdcate._results.intervals import with_interval
from hdcate._results.ranking import SIGNS, Target

_OF_A_PANEL = ("placebo", "event_study", "cohorts")
_CURVES = ("ratio", "potential_outcome", "derivative", *_OF_A_PANEL, "compliers")
_OF_A_FIT = ("sensitivity", *_CURVES, "screen", "effects", "subgroups", "baseline")
_OF_A_RANKING = ("groups", "gain", "value")
_ROWS_SHOWN = 20


class Further(NamedTuple):
    table: pd.DataFrame  # printed in place of the band
    text: str  # follows the summary
    subject: Subject | None = None  # for the files of --out
    files: Callable[[], dict[str, bytes]] = dict  # more of those


def check_further(given: Given) -> None:
    if "subgroups" in given:  # of one arm, or as ratios
        given = {name: value for name, value in given.items() if name not in ("arm", "ratio")}
    for rivals in (
        ("arm", "since", *_OF_A_FIT),
        ("ranked", *_OF_A_FIT),
        ("predict", *_OF_A_RANKING, *_OF_A_FIT),
        ("ranked", "at"),
        *(
            (name, band)
            for name in ("predict", "groups", "value", "subgroups", "baseline")
            for band in ("at", "side", "kind")
        ),
    ):
        if len(asked := [name for name in rivals if name in given]) > 1:
            raise InputError(
                f"{' and '.join(map(flag_of, asked))} ask for different results. Give one."
            )
    if "ranked" in given:
        choice("ranked", given["ranked"], get_args(Target))
        choice("better", given.get("better", "higher"), SIGNS)
    elif asked := [name for name in (*_OF_A_RANKING, "cost", "better") if name in given]:
        raise InputError(f"{flag_of(asked[0])} needs a ranking. Give --ranked effect too.")
    if "cost" in given and not {"gain", "value", "out"} & set(given):
        raise InputError("--cost is for --gain, --value or the report of --out. Give one of them.")
    if "potential_outcome" in given:
        choice("potential_outcome", given["potential_outcome"], ARMS)
    if "sensitivity" in given:
        _sensitivity_options(given["sensitivity"])
        if "side" in given or "kind" in given:
            raise InputError(
                "The band of --sensitivity is uniform and two-sided. Leave out --side and --kind."
            )


def part_of(fit: Fit, given: Given) -> Fit | Ranked:
    """The result that is summarised and reported."""
    if "arm" in given:
        fit = fit.arm(given["arm"])
    elif "since" in given:
        fit = fit.since(given["since"])
    if "ranked" not in given:
        return fit
    return fit.ranked(given["ranked"], better=given.get("better", "higher"))


def predictions(result: Fit | Ranked, path: str, level: float) -> pd.DataFrame:
    """With each row's place in its file."""
    table = result.predict(path, level)
    return table.rename_axis(table.index.name or "row").reset_index()


def _of_ranking(ranked: Ranked, given: Given, band: dict[str, Any]) -> Further | None:
    cost = given.get("cost", 0.0)
    if "groups" in given:
        groups = ranked.groups(given["groups"], band["level"])
        return Further(groups, groups.set_index("group").T.to_string(float_format="{:.4g}".format))
    if "value" in given:
        value = ranked.value(given["value"], cost)
        ends = value.interval(band["level"])
        text = with_interval(value.what, value.estimate, value.se, *ends, band["level"])
        return Further(table_of([value], band["level"]), text)
    if "gain" in given:
        gain = ranked.gain(cost)
        return Further(gain.band(**band), curve_summary(gain._state, "--format csv"), gain._subject)
    return None


def further_result(
    fit: Fit | Ranked, given: Given, band: dict[str, Any], labels: dict[str, str]
) -> Further | None:
    if "predict" in given:
        table = predictions(fit, given["predict"], band["level"])
        more = f"\n({_ROWS_SHOWN} of {len(table):,} rows; --format csv has all)"
        text = table.head(_ROWS_SHOWN).to_string(index=False) + more * (len(table) > _ROWS_SHOWN)
        return Further(table, text)
    if isinstance(fit, Ranked):
        return _of_ranking(fit, given, band)
    if "subgroups" in given:
        columns = list(map(tidy, given["subgroups"]))
        groups = fit.subgroups(columns, band["level"], ratio="ratio" in given, labels=labels)
        return Further(groups.table(), str(groups), files=groups._files)
    if "baseline" in given:
        baseline = fit.diagnostics().baseline(labels=labels)
        return Further(baseline, str(baseline), files=baseline._files)
    if "sensitivity" in given:
        bounds = fit.sensitivity(**_sensitivity_options(given["sensitivity"]))
        text = bounds_summary(bounds._bounds, "--format csv")
        return Further(bounds.band(band["level"], at=band["at"]), text, bounds._subject)
    if "screen" in given:
        return Further(screened := fit.screen(), screen_summary(screened))
    if "effects" in given:
        return Further(effects := fit.effects(band["level"]), effects.to_string(index=False))
    if not (asked := [name for name in _CURVES if name in given]):
        return None
    (name,) = asked
    curve = getattr(fit, name)(*[given[name]] * (given[name] is not True))
    test = f"\n\n{curve.test('zero')}" if name == "placebo" else ""
    text = curve_summary(curve._state, "--format csv") + test
    # A report has the ratio in files of its own.
    return Further(curve.band(**band), text, None if name == "ratio" else curve._subject)


def _sensitivity_options(words: list[str]) -> dict[str, Any]:
    options: dict[str, Any] = {}
    for word in words:
        key, _, value = word.partition("=")
        if key == "like" and value:
            options.setdefault(key, []).append(tidy(value))
        elif key in ("outcome", "treatment", "rho") and value:
            options[key] = number_or_name(value)
        else:
            raise InputError(
                f"--sensitivity takes outcome=SHARE, treatment=SHARE, rho=R or like=NAME, "
                f"not {word!r}."
            )
    return options
