"""Treatment effect curves with uniform confidence bands, under many confounders."""

from importlib import import_module as _import_module
from typing import TYPE_CHECKING as _TYPE_CHECKING
from typing import Any as _Any

from hdcate._errors import (
    HdcateWarning,
    InfluenceWarning,
    InputError,
    MissingDataWarning,
    OverfitWarning,
    OverlapWarning,
    ThinDataWarning,
)
from hdcate._version import __version__

if _TYPE_CHECKING:
    from hdcate._comparators import abrevaya_hsu_lieli, lee_okui_whang
    from hdcate._compare import compare_with_r
    from hdcate._data import births
    from hdcate._estimate import estimate
    from hdcate._first_stage.learners import Learners
    from hdcate._input.dictionary import Dictionary
    from hdcate._read import read
    from hdcate._results.curve import Curve
    from hdcate._results.diagnostics import Diagnostics
    from hdcate._results.fit import Fit
    from hdcate._results.hypotheses import TestResult
    from hdcate._results.intervals import Estimate
    from hdcate._results.saving import load
    from hdcate._simulation.designs import Simulated, generate
    from hdcate._smooth import smooth

# Loaded on first use, so that the import and `hdcate --help` are quick.
_HOMES = {
    "Curve": "_results.curve",
    "Diagnostics": "_results.diagnostics",
    "Dictionary": "_input.dictionary",
    "Estimate": "_results.intervals",
    "Fit": "_results.fit",
    "Learners": "_first_stage.learners",
    "Simulated": "_simulation.designs",
    "TestResult": "_results.hypotheses",
    "abrevaya_hsu_lieli": "_comparators",
    "births": "_data",
    "compare_with_r": "_compare",
    "estimate": "_estimate",
    "generate": "_simulation.designs",
    "lee_okui_whang": "_comparators",
    "load": "_results.saving",
    "read": "_read",
    "smooth": "_smooth",
}

__all__ = [
    "Curve",
    "Diagnostics",
    "Dictionary",
    "Estimate",
    "Fit",
    "HdcateWarning",
    "InfluenceWarning",
    "InputError",
    "Learners",
    "MissingDataWarning",
    "OverfitWarning",
    "OverlapWarning",
    "Simulated",
    "TestResult",
    "ThinDataWarning",
    "__version__",
    "abrevaya_hsu_lieli",
    "births",
    "compare_with_r",
    "estimate",
    "generate",
    "lee_okui_whang",
    "load",
    "read",
    "smooth",
]

if not _TYPE_CHECKING:

    def __getattr__(name: str) -> _Any:
        if name not in _HOMES:
            raise AttributeError(f"module 'hdcate' has no attribute {name!r}")
        globals()[name] = getattr(_import_module(f"hdcate.{_HOMES[name]}"), name)
        return globals()[name]

    def __dir__() -> list[str]:
        return __all__
