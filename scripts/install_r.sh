#!/bin/sh
# Make sure of an R with the packages that the tests use, and of an rpy2 in .venv that suits it.
# Whatever is already in place is left alone. Arguments name further R packages.
# With WITHOUT_RPY2=1, it needs no .venv.
set -eu
cd "$(dirname "$0")/.."

PACKAGES="reticulate KernSmooth glmnet testthat lintr haven tibble ggplot2 generics jsonlite ranger png bit64 knitr $*"
LOCAL_R="$PWD/.r-env"
PYTHON=.venv/bin/python

has() { command -v "$1" >/dev/null 2>&1; }

# The order of search is that of tests/r_support.py.
rscript() {
    (
        PATH="$LOCAL_R/bin:${R_HOME:+$R_HOME/bin:}$PATH"
        unset R_HOME
        has Rscript && Rscript --vanilla "$@"
    )
}

r_is_complete() {
    rscript -e 'found <- find.package(commandArgs(TRUE), quiet = TRUE)' \
        -e 'quit(status = length(found) < length(commandArgs(TRUE)))' $PACKAGES
}

packages_with_prefix() {
    for package in $PACKAGES; do echo "$1$package"; done | tr '[:upper:]' '[:lower:]'
}

as_root() {
    if [ "$(id -u)" -eq 0 ]; then "$@"; else sudo "$@"; fi
}

install_r() {
    for installer in micromamba mamba conda; do
        if has $installer; then
            echo "Installing R from conda-forge into .r-env"
            rm -rf "$LOCAL_R"
            $installer create --yes --quiet --prefix "$LOCAL_R" \
                --override-channels --channel conda-forge r-base $(packages_with_prefix r-)
            return
        fi
    done
    if has apt-get; then
        echo "Installing R from the system's packages"
        as_root apt-get update -qq
        as_root env DEBIAN_FRONTEND=noninteractive apt-get install -qq --no-install-recommends \
            r-base-core r-base-dev $(packages_with_prefix r-cran-)
    fi
}

install_rpy2() {
    # rpy2 3.6 builds against an older R, and then fails on import.
    rpy2=$(rscript -e 'cat(if (getRversion() < "4.5") "rpy2==3.5.17" else "rpy2>=3.6")')
    echo "Installing $rpy2 into .venv"
    # The two series own the same files under different names.
    $PYTHON -m pip uninstall --yes -qq rpy2 rpy2-rinterface rpy2-robjects
    # ABI mode compiles nothing against R. Such a wheel stays out of the user's cache.
    RPY2_CFFI_MODE=ABI $PYTHON -m pip install --quiet --disable-pip-version-check \
        --no-cache-dir "$rpy2"
}

# pandas comes first where it is installed, as it does in use: it loads a C++ library that R shares.
rpy2_works() {
    $PYTHON -c '
import contextlib
with contextlib.suppress(ImportError):
    import pandas
import rpy2.robjects
rpy2.robjects.r("loadNamespace(\"KernSmooth\")")'
}

r_is_complete || install_r
if ! r_is_complete; then
    echo "The tests need R with these packages: $PACKAGES." >&2
    echo "Install them, or install micromamba and run this again." >&2
    echo "\`make test-python\` needs no R." >&2
    exit 1
fi

[ -z "${WITHOUT_RPY2:-}" ] || exit 0

site_packages=$($PYTHON -c 'import sysconfig; print(sysconfig.get_path("purelib"))')
cp scripts/venv_r_hook.py "$site_packages/_venv_r_hook.py"
echo "import _venv_r_hook" >"$site_packages/_venv_r_hook.pth"

R_HOME=$(rscript -e 'cat(R.home())')
export R_HOME
if ! rpy2_works 2>/dev/null; then
    install_rpy2
    rpy2_works
fi
