#!/bin/sh
# Installs R and the R packages that the tests use, through apt. Does nothing when they are present.
# Where apt cannot be used it prints the steps and exits 0, and the R tests skip.
set -eu

packages="reticulate testthat lintr leaps pls Matrix broom haven lavaan xts psych bit64 hardhat ggplot2 ggfortify factoextra"
bioconductor="S4Vectors DelayedArray"

has() { command -v "$1" >/dev/null; }
installed() { dpkg -s "$1" >/dev/null 2>&1; }
r_vector() { echo "c(\"$1\")" | sed 's/ /", "/g'; }

absent="$packages $bioconductor"
if has Rscript; then
    absent=$(Rscript -e 'for (p in commandArgs(TRUE)) if (!nzchar(system.file(package = p))) cat(p, "")' $absent)
fi

wanted=
for package in $absent; do
    case " $bioconductor " in
        *" $package "*) archive=bioc ;;
        *) archive=cran ;;
    esac
    wanted="$wanted r-$archive-$(echo "$package" | tr '[:upper:]' '[:lower:]')"
done
# r-base-dev brings R itself, and the compiler and libraries that pip needs to build rpy2.
if ! has Rscript || { installed r-base-core && ! installed r-base-dev; }; then
    wanted="$wanted r-base-dev"
fi
[ -n "$wanted" ] || exit 0

explain() {
    cat <<EOF
R or some of its packages are missing, and $1. The R tests will be skipped. To run them:
  Debian, Ubuntu:  sudo apt-get install$wanted
  elsewhere:       install R from https://www.r-project.org, then in R:
                   install.packages($(r_vector "$packages BiocManager"))
                   BiocManager::install($(r_vector "$bioconductor"))
EOF
    exit 0
}

has apt-get || explain "this system has no apt"
apt="env DEBIAN_FRONTEND=noninteractive apt-get -qq"
if [ "$(id -u)" -ne 0 ]; then
    sudo -n true 2>/dev/null || explain "apt needs root"
    apt="sudo -n $apt"
fi
echo "Installing with apt:$wanted"
{ $apt update && $apt install -y --no-install-recommends $wanted; } || explain "apt failed"
