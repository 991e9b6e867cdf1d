"""The sdist builds a wheel, and the wheel runs away from the checkout. Nothing is downloaded."""

import os
import runpy
import shutil
import subprocess
import sys
import zipfile
from pathlib import Path
from types import SimpleNamespace

import pytest
from setuptools import Distribution

ROOT = Path(__file__).parent.parent
BUILD_FILES = ("pyproject.toml", "setup.py", "MANIFEST.in", "README.md", "LICENSE")
BUILT = shutil.ignore_patterns("__pycache__", "*.so", "*.pyd", "*.c")


def run(*words, **settings):
    done = subprocess.run(list(map(str, words)), capture_output=True, text=True, **settings)
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout


@pytest.mark.first
@pytest.mark.slow
def test_a_wheel_built_from_the_sdist_runs_the_demo(tmp_path):
    source, dist, site = (tmp_path / name for name in ("source", "dist", "site"))
    shutil.copytree(ROOT / "hdcate", source / "hdcate", ignore=BUILT)
    for name in BUILD_FILES:
        shutil.copy(ROOT / name, source)
    # `build` makes the sdist, and the wheel from that. The rest of the suite runs with OpenMP.
    settings = os.environ | {"HDCATE_NO_OPENMP": "1", "CFLAGS": "-O0"}
    log = run(sys.executable, "-m", "build", "--no-isolation", "-o", dist, source, env=settings)
    assert "-fopenmp" not in log.split()

    (wheel,) = dist.glob("*.whl")
    with zipfile.ZipFile(wheel) as archive:
        packed = set(archive.namelist())
    files = [path for path in (source / "hdcate").rglob("*") if path.is_file()]
    needed = {
        p.relative_to(source).as_posix()
        for p in files
        if p.suffix not in (".c", ".h", ".pxd", ".pyx")
    }
    assert {"hdcate/py.typed", "hdcate/_kernels.pyi", "hdcate/_r/low.R"} <= needed
    assert needed - packed == set()
    assert any(name.endswith(".dist-info/licenses/LICENSE") for name in packed)
    shutil.rmtree(source)

    run(sys.executable, "-m", "pip", "install", "--no-deps", "--no-index", "--target", site, wheel)
    elsewhere = {"cwd": tmp_path, "env": os.environ | {"PYTHONPATH": str(site)}}
    where = "import hdcate._kernels as kernels; print(kernels.__file__)"
    assert Path(run(sys.executable, "-c", where, **elsewhere).strip()).is_relative_to(site)
    assert "3,754 rows" in run(site / "bin" / "hdcate", "demo", **elsewhere)
    assert (tmp_path / "hdcate-demo" / "effect.png").stat().st_size > 0
    run(sys.executable, ROOT / "tests/known_result.py", **elsewhere)


def test_windows_gets_strict_arithmetic(monkeypatch):
    """With a stand-in for MSVC: this shows what is asked for, and not that it builds."""
    given = {}
    monkeypatch.setattr("setuptools.setup", given.update)
    monkeypatch.setattr("Cython.Build.cythonize", lambda kernels, **_: kernels)
    monkeypatch.setattr("setuptools.command.build_ext.build_ext.build_extensions", lambda _: None)
    monkeypatch.delenv("HDCATE_NO_OPENMP", raising=False)
    runpy.run_path(str(ROOT / "setup.py"))
    command = given["cmdclass"]["build_ext"](Distribution())
    command.compiler = SimpleNamespace(compiler_type="msvc")
    command.extensions = given["ext_modules"]
    command.build_extensions()
    assert command.extensions[0].extra_compile_args == ["/O2", "/fp:precise", "/openmp"]
    assert "#pragma omp" not in (ROOT / "hdcate/_vector.h").read_text()
