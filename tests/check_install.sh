#!/usr/bin/env bash
# Installs chargeseg with only the dependencies that it declares, and runs it in an empty folder.
#   tests/check_install.sh wheel     from a wheel that is built here, at the pinned versions
#   tests/check_install.sh git       from this repository's last commit, by its URL, with pip
#   tests/check_install.sh lowest    from the wheel, at the lower bounds of pyproject.toml; needs uv
set -euo pipefail
root="$(cd "$(dirname "$0")/.." && pwd)"
scratch="$(mktemp -d)"
trap 'rm -rf "$scratch"' EXIT
# Without bytecode, each job would compile the libraries again.
unset PYTHONPATH PYTHONDONTWRITEBYTECODE
uv="$(command -v uv || command -v "$root/.venv/bin/uv" || true)"
python="$scratch/venv/bin/python"
# The pins only constrain, so a dependency that pyproject.toml lacks shows up.
pins=(--constraint "$root/envs/requirements.txt")

with_pip() { "$python" -m pip --quiet "$@"; }
with_uv() { test -n "$uv" && "$uv" --quiet "$@" --python "$python"; }
build() {
    with_uv build --wheel --out-dir "$scratch" "$root" || with_pip wheel --no-deps --wheel-dir "$scratch" "$root"
}

[[ ${1:-} =~ ^(wheel|git|lowest)$ ]] || { echo "usage: $0 wheel|git|lowest" >&2 && exit 2; }
"${PYTHON:-python3}" -m venv "$scratch/venv"
case "$1" in
wheel)
    build
    with_uv pip install "${pins[@]}" "$scratch"/*.whl || with_pip install "${pins[@]}" "$scratch"/*.whl
    ;;
git) with_pip install "${pins[@]}" "git+file://$root" ;;
lowest)
    build
    with_uv pip install --resolution lowest-direct --requirement "$root/pyproject.toml"
    with_uv pip install --no-deps "$scratch"/*.whl
    ;;
esac
export PATH="$scratch/venv/bin:$PATH"
chargeseg where | grep -q /bundled$
test -s "$(chargeseg where)/workflow/profiles/slurm/config.yaml"

mkdir "$scratch/empty" && cd "$scratch/empty"
chargeseg run rts24 --cores 2 2>&1 | tee printed.txt
test "$(wc -l <printed.txt)" -le 40
grep -q results/rts24/report.html printed.txt
grep -q '"proven_optimal": true' results/rts24/plans/stressed-2/ccg_2/summary.json
chargeseg run rts24 --report snakemake.html 2>report.log || { cat report.log >&2 && exit 1; }
test -s snakemake.html

chargeseg init own && cd own
chargeseg check >/dev/null
chargeseg run
test -s results/report.html
echo "chargeseg works when installed from $1."
