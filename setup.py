"""Build the compiled kernels, with OpenMP where the compiler has it."""

import multiprocessing
import os
import tempfile
from pathlib import Path

import numpy as np
from Cython.Build import cythonize
from setuptools import Extension, setup
from setuptools.command.build_ext import build_ext
from setuptools.errors import CompileError, LinkError

OPENMP_PROBE = "#include <omp.h>\nint probe(void) { return omp_get_max_threads(); }\n"


class BuildKernels(build_ext):
    """Choose the flags for the compiler at hand. HDCATE_NO_OPENMP=1 builds without OpenMP."""

    def build_extensions(self) -> None:
        if self.compiler.compiler_type == "msvc":
            # Not /openmp:experimental, whose simd loops may reorder floating-point arithmetic.
            openmp = [] if os.environ.get("HDCATE_NO_OPENMP") else ["/openmp"]
            compile_flags, link_flags = ["/O2", "/fp:precise", *openmp], []
        else:
            # Without trapping math the compiler may vectorise loops that select between values.
            compile_flags, link_flags = ["-g0", "-fno-trapping-math", "-fopenmp-simd"], []
            if "-O0" not in os.environ.get("CFLAGS", "").split():
                compile_flags.append("-O3")
            self.parallel = self.parallel or os.cpu_count()
            if not os.environ.get("HDCATE_NO_OPENMP") and self.has_openmp():
                compile_flags.append("-fopenmp")
                link_flags.append("-fopenmp")
            else:
                self.warn("building without OpenMP: the second stage will use one thread")
        for extension in self.extensions:
            extension.extra_compile_args += compile_flags
            extension.extra_link_args += link_flags
        super().build_extensions()

    def has_openmp(self) -> bool:
        with tempfile.TemporaryDirectory() as folder:
            source = Path(folder, "probe.c")
            source.write_text(OPENMP_PROBE)
            try:
                objects = self.compiler.compile([str(source)], folder, extra_postargs=["-fopenmp"])
                library = str(Path(folder, "probe.so"))
                self.compiler.link_shared_object(objects, library, extra_postargs=["-fopenmp"])
            except (CompileError, LinkError):
                return False
        return True


kernels = [
    Extension(
        ".".join(source.with_suffix("").parts),
        [source.as_posix()],
        include_dirs=["hdcate", np.get_include()],
        define_macros=[("NPY_NO_DEPRECATED_API", "NPY_1_7_API_VERSION")],
        depends=["hdcate/_vector.h"],
    )
    for source in sorted(Path("hdcate").rglob("*.pyx"))
]
# Each module would otherwise compile its own copy of Cython's memoryviews.
SHARED = "hdcate._compiled.cython_runtime"
kernels.append(Extension(SHARED, [f"{SHARED.replace('.', '/')}.c"]))
# Workers that are not forked would run this script again.
workers = os.cpu_count() if multiprocessing.get_start_method() == "fork" else 0
modules = cythonize(kernels, nthreads=workers, shared_utility_qualified_name=SHARED)
setup(ext_modules=modules, cmdclass={"build_ext": BuildKernels})
