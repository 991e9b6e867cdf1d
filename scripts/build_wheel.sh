#!/bin/sh
# Build the sdist, a Linux wheel from it, and repair that. Then run the demo from the wheel in a
# fresh environment with no compiler, and from the sdist and the git URL with one.
set -eu
cd "$(dirname "$0")/.."
root=$PWD
work=$(mktemp -d)
trap 'rm -rf "$work"' EXIT
unset PYTHONPATH

.venv/bin/python -m build --outdir "$work/built" . >"$work/log" 2>&1 || { cat "$work/log"; exit 1; }
PATH="$root/.venv/bin:$PATH" auditwheel repair --wheel-dir "$work/repaired" "$work"/built/*.whl
mkdir -p dist
cp "$work"/built/*.tar.gz "$work"/repaired/*.whl dist

.venv/bin/python -m venv "$work/fresh"
cd "$work"
install() { fresh/bin/python -m pip install --quiet --disable-pip-version-check "$@"; }
demo() {
    rm -rf hdcate-demo
    PATH="$work/fresh/bin" fresh/bin/hdcate demo >printed
    test -s hdcate-demo/effect.png
    fresh/bin/python "$root/tests/known_result.py"
    echo "From the $1: $(grep 'Average effect' printed)"
}

# With only the environment on the path, no compiler can be found.
(export PATH="$work/fresh/bin" && install --only-binary :all: "$work"/repaired/*.whl)
demo wheel
install --force-reinstall --no-deps --no-cache-dir "$work"/built/*.tar.gz
demo sdist
install --force-reinstall --no-deps "git+file://$root"
demo "git URL"
