"""Whatever Python offers, R and the command line offer too, or this file says why not."""

import inspect
import re

import pytest

import hdcate
from hdcate._cli.flags import build_parser, flag_of
from hdcate._r.results import described
from tests.r_support import ROOT

PACKAGE = ROOT / "r_bridge"
RESULTS = (hdcate.Fit, hdcate.Ranked, hdcate.Sensitivity, hdcate.Specifications, hdcate.Estimate)
OPTIONS = ("Dictionary", "Learners", "Trimmed", "Arms", "Compliers", "DiD", "Survival")
IN_R = {
    **{name: name.lower() for name in OPTIONS},
    "compare_with_r": "compare_with_low",
    "estimate": "cate",
    "generate": "generate_data",
    "load": "load_cate",
    "read": "read_data",
    "smooth": "smooth_scores",
    "Fit.band": "confint.cate_curve",
    "Fit.effects": "effects.cate",
    "Fit.plot": "plot.cate_curve",
    "Fit.predict": "predict.cate_curve",
    "Fit.save": "save_cate",
    "Fit.screen": "screen_columns",
    "Fit.summary": "summary.cate_curve",
    "Fit.test": "test_shape",
    "Estimate.interval": "confint.cate_estimate",
    "Ranked.band": "confint.cate_curve",
    "Ranked.groups": "sorted_groups",
    "Ranked.plot": "plot.cate_curve",
    "Ranked.predict": "predict.cate_ranked",
    "Ranked.save": "save_cate",
    "Ranked.test": "test_shape",
    "Ranked.value": "policy_value",
    "Sensitivity.band": "confint.cate_sensitivity",
    "Sensitivity.overall": "sensitivity",
    "Sensitivity.plot": "plot.cate_sensitivity",
    "Specifications.plot": "plot.cate_specifications",
    "Specifications.table": "as.data.frame.cate_specifications",
}
# R draws on the current device, takes results through its dots, and has base graphics' names.
ARGUMENTS_IN_R = {"ax": "", "fits": "", "color": "col", "xlabel": "xlab", "ylabel": "ylab"}
ARGUMENTS_IN_R["new"] = "newdata"
IN_SHELL = {
    "estimate": "--outcome",
    "read": "file",
    "Dictionary": "--dictionary-degree",
    "Survival": "--survival",
    **dict.fromkeys(("Trimmed", "Arms", "Compliers", "DiD"), "--estimand"),
    "Fit.band": "--format",
    # The report holds these.
    **{f"Fit.{name}": "--out" for name in ("report", "plot", "save", "diagnostics", "test")},
    **dict.fromkeys(("Fit.summary", "Fit.critical_value"), "--format"),
}
NOT_IN_SHELL = {
    "it takes or gives objects in memory": "Learners births generate load smooth Fit.resmooth",
    "a command makes one fit": "compare compare_with_r lee_okui_whang abrevaya_hsu_lieli",
    "it is asked after seeing the curve": "Fit.contrast Fit.difference Fit.constant_fits",
    "it gives no curve": "Fit.best_linear",
}
ARGUMENTS_IN_SHELL = {"data": "file", "path": "file", "columns": "--controls"}


def public():
    found = {name: getattr(hdcate, name) for name in hdcate.__all__}
    found = {k: v for k, v in found.items() if inspect.isfunction(v) or k in OPTIONS}
    for kind in RESULTS:
        methods = inspect.getmembers(kind, inspect.isfunction)
        found |= {f"{kind.__name__}.{name}": one for name, one in methods if name[0] != "_"}
    return found


def arguments(function):
    named = inspect.signature(function).parameters.values()
    return [one.name for one in named if one.name != "self" and one.kind != one.VAR_KEYWORD]


def flags():
    fit = build_parser()._subparsers._group_actions[0].choices["fit"]
    return {flag for action in fit._actions for flag in action.option_strings or [action.dest]}


@pytest.mark.parametrize("name", public())
def test_r_has_it_and_its_help_page_names_every_argument(name):
    in_r = IN_R.get(name, name.rpartition(".")[2])
    namespace = re.sub(r"S3method\((\S+), ", r"(\1.", (PACKAGE / "NAMESPACE").read_text())
    assert in_r in re.findall(r"[\w.]+", namespace)
    pages = (path.read_text("utf-8") for path in (PACKAGE / "man").glob("*.Rd"))
    (page,) = (text for text in pages if f"\\alias{{{in_r}}}" in text)
    wanted = {ARGUMENTS_IN_R.get(one, one) for one in arguments(public()[name])} - {""}
    assert wanted - set(re.findall(r"\w+", page.partition("\\usage")[2])) == set()


def test_an_r_result_holds_every_property():
    data = hdcate.births().head(600)
    fit = hdcate.estimate(data, "bweight", "mbsmoke", "mage", first_stage="parametric", n_boot=200)
    for result in (fit, fit.ranked(), fit.sensitivity(), fit.overall):
        properties = inspect.getmembers(type(result), lambda one: isinstance(one, property))
        assert {name for name, _ in properties if name[0] != "_"} <= set(described(result))


def test_the_shell_has_every_function_and_every_method_of_a_fit():
    names = {name for name in public() if name.rpartition(".")[0] in ("", "Fit")}
    absent = {n for n in names if IN_SHELL.get(n, flag_of(n.rpartition(".")[2])) not in flags()}
    assert absent == set(" ".join(NOT_IN_SHELL.values()).split())


@pytest.mark.parametrize("name", ["estimate", "read", "Fit.band", "Fit.report"])
def test_the_shell_has_every_argument(name):
    wanted = {ARGUMENTS_IN_SHELL.get(one, flag_of(one)) for one in arguments(public()[name])}
    assert wanted - flags() == set()
