"""One module of a package, without the rest of what the package imports."""

import sys
from functools import cache
from importlib import import_module
from importlib.util import find_spec, module_from_spec
from types import ModuleType


@cache
def module_alone(name: str) -> ModuleType:
    """Import `package.module` without running the package's `__init__`.

    A later import of the package runs it as usual, and finds this same module.
    """
    package = name.partition(".")[0]
    if package in sys.modules or (spec := find_spec(package)) is None:
        return import_module(name)
    sys.modules[package] = module_from_spec(spec)
    try:
        return import_module(name)
    finally:
        del sys.modules[package]
