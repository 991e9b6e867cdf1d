"""The flags that ask for another result than the fit's own."""

from typing import Any, NamedTuple

import pandas as pd

from hdcate._api.fit import Fit
from hdcate._cli.flags import Given, flag_of
from hdcate._cli.values import number_or_name
from hdcate._errors import InputError
from hdcate._estimands.two_arms import ARMS
from hdcate._options import choice
from hdcate._output.confounding import bounds_summary
from hdcate._output.subject import Subject
from hdcate._output.summary import curve_summary, screen_summary
from hdcate._read.options import tidy

_OF_A_PANEL = ("placebo", "event_study", "cohorts")
_CURVES = ("ratio", "potential_outcome", "derivative", *_OF_A_PANEL, "compliers")
_FLAGS = ("sensitivity", "arm", "since", *_CURVES, "screen", "effects")


class Further(NamedTuple):
    table: pd.DataFrame  # printed in place of the band
    text: str  # follows the summary
    subject: Subject | None = None  # for the files of --out


def check_further(given: Given) -> None:
    asked = [name for name in _FLAGS if name in given]
    if len(asked) > 1:
        raise InputError(
            f"{' and '.join(map(flag_of, asked))} ask for different results. Give one."
        )
    if "potential_outcome" in given:
        choice("potential_outcome", given["potential_outcome"], ARMS)
    if "sensitivity" in given:
        _sensitivity_options(given["sensitivity"])
        if "side" in given or "kind" in given:
            raise InputError(
                "The band of --sensitivity is uniform and two-sided. Leave out --side and --kind."
            )


def part_of(fit: Fit, given: Given) -> Fit:
    """The fit that is summarised and reported."""
    if "arm" in given:
        return fit.arm(given["arm"])
    return fit.since(given["since"]) if "since" in given else fit


def further_result(fit: Fit, given: Given, band: dict[str, Any]) -> Further | None:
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
