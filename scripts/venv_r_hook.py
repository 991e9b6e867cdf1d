"""Lets rpy2 in .venv use the project's R. install_r.sh has that Python run this as it starts."""

import os
import sys

os.environ.setdefault("RPY2_CFFI_MODE", "ABI")

_libraries = os.path.join(os.path.dirname(sys.prefix), ".r-env", "lib")
if os.path.isdir(os.path.join(_libraries, "R")):
    os.environ.setdefault("R_HOME", os.path.join(_libraries, "R"))

# A process holds one C++ library. conda's R needs conda's, and NumPy would load the system's older
# one first.
_cpp_library = os.path.join(_libraries, "libstdc++.so.6")
if os.path.exists(_cpp_library):
    import contextlib
    import ctypes

    # An R from elsewhere may have started this Python, and loaded the system's libraries already.
    with contextlib.suppress(OSError):
        ctypes.CDLL(_cpp_library)
