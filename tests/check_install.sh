#!/usr/bin/env bash
# Installs chargeseg outside the checkout and runs it in an empty folder.
#   tests/check_install.sh wheel    from a wheel that is built here; borrows its dependencies from .venv
#   tests/check_install.sh git      from this repository's last commit, by its URL; installs them too
set -euo pipefail
root="$(cd "$(dirname "$0")/.." && pwd)"
scratch="$(mktemp -d)"
trap 'rm -rf "$scratch"' EXIT
unset PYTHONPATH

"${PYTHON:-python3}" -m venv "$scratch/venv"
pip=("$scratch/venv/bin/python" -m pip --quiet)
case "${1:-}" in
wheel)
    "${pip[@]}" wheel --no-deps --wheel-dir "$scratch" "$root"
    package=(--no-deps --ignore-installed "$scratch"/chargeseg-*.whl)
    # A path file adds the packages, but not the editable install that would hide the wheel.
    echo "$root"/.venv/lib/python*/site-packages >"$(echo "$scratch"/venv/lib/python*/site-packages)/borrowed.pth"
    ;;
git) package=("git+file://$root") ;;
*) echo "usage: $0 wheel|git" >&2 && exit 2 ;;
esac
# The pins only constrain, so from git a dependency that pyproject.toml lacks shows up.
"${pip[@]}" install --constraint "$root/envs/requirements.txt" "${package[@]}"
"$scratch/venv/bin/chargeseg" where | grep -q /bundled$

mkdir "$scratch/empty" && cd "$scratch/empty"
"$scratch/venv/bin/chargeseg" run rts24 --cores 2 --quiet rules
test -s results/rts24/report.html
grep -q '"proven_optimal": true' results/rts24/plans/stressed-2/ccg_2/summary.json
test -s "$("$scratch/venv/bin/chargeseg" where)/workflow/profiles/slurm/config.yaml"
echo "chargeseg works when installed from $1."
