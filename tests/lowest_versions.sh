#!/usr/bin/env bash
# Installs the lowest declared version of every dependency, and runs jobs on them.
#
#   tests/lowest_versions.sh                 both steps, in a temporary folder
#   tests/lowest_versions.sh install FOLDER  only the step that downloads
#   tests/lowest_versions.sh check FOLDER    only the step that runs
#
# Run it with the oldest supported Python as `python3`, as old releases have no wheels for new ones.
set -euo pipefail
project=$(cd "$(dirname "$0")/.." && pwd)

install() {
  python3 -m venv "$1"
  "$1/bin/pip" install --quiet uv
  "$1/bin/uv" pip install --python "$1/bin/python" --resolution lowest-direct --only-binary :all: \
    --requirements "$project/pyproject.toml" --extra plot --extra pandas
  "$1/bin/pip" install --quiet --no-deps "$project"
}

check() {
  PATH=$(cd "$1" && pwd)/bin:$PATH
  unset PYTHONPATH RAY_ADDRESS
  cd "$(mktemp -d "$1/check.XXXXXX")"
  local job=$project/jobs/bursty-tandem.yaml
  dynis run --help >/dev/null
  dynis schema >/dev/null
  dynis check "$job" -n 10
  dynis exact "$job" -n 10 --variance
  dynis run "$job" -n 10 --replications 1e4 --backend threads --out run
  # This resumes the run. The lowest Ray is only for attaching, so it must end up on threads.
  dynis run "$job" -n 10 --replications 2e4 --backend ray --out run
  dynis run "$project/jobs/nine-nodes.yaml" -n 8 --replications 1e4 --cross-check --backend threads
  dynis size --arrival 0.1 --service 0.45,0.45 --target 1e-6 --backend threads
  for law in '{gamma: {mean: 1, scv: 0.7}}' '{lognormal: {mean: 1, scv: 2}}' \
    '{weibull: {mean: 1, scv: 0.4}}' '{uniform: [0.5, 1.5]}' '{empirical: [0.2, 0.5, 2.3]}'; do
    echo "network: {nodes: {a: {arrivals: 0.5, service: $law, capacity: 8}}}" >law.yaml
    dynis exact law.yaml --measure loss
  done
  dynis show run --format csv
  dynis plot run --out run.png
  python -c 'import dynis_ray, dynis_ray.engine.ray_pool; print(dynis_ray.load("run").to_pandas())'
  echo "The lowest versions work."
}

both() {
  scratch=$(mktemp -d)
  trap 'rm -rf "$scratch"' EXIT
  install "$scratch"
  check "$scratch"
}

"${@:-both}"
