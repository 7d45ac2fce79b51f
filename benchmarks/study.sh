#!/usr/bin/env bash
# The runs behind docs/study.md: study.sh FOLDER. Each has one thread, and two experiments run at a time.
# Runs that FOLDER holds already are skipped.
set -euo pipefail
folder=$(realpath -m "${1:?name the folder for the results}")
cd "$(dirname "$0")/.."

named() { printf 'sndlib/%s ' "$@"; }
expansion=$(named polska geant france norway germany50)
loading=$(named pdh polska atlanta dfn-gwin newyork)

netdesign compile
xargs -L 1 -P 2 python run_experiments.py --threads 1 --output "$folder" <<RUNS
af-vs-df-sweep
af-vs-df --time-limit 30
methods --first-variant --time-limit 60 --case "compact AF" --case "compact AF by IPM" --case "compact DF" --case paper --case ours
cost-functions $(named polska france nobel-eu) --time-limit 20
ablation $(named polska france norway sun nobel-eu) --time-limit 20
multiband $expansion --first-variant --time-limit 30
price-of-robustness $expansion --time-limit 15
hybrid-formulations $loading --time-limit 30
uncertainty-cost $loading --time-limit 15
routing-rate $loading --time-limit 15
scenarios $(printf 'geometric/%s ' 50-25-5 100-50-10 200-25-10 300-50-5 500-50-10) --time-limit 60
RUNS

# On larger networks, the interior point does not finish DF's LP in ten times as long.
python run_experiments.py methods $(named polska sun) --case "compact DF by IPM" \
    --first-variant --time-limit 60 --threads 1 --output "$folder"

# The printed methods, with more time.
long() { python run_experiments.py --threads 1 --output "$folder/long" --first-variant "$@"; }
long af-vs-df $(named polska france) --case "DF LP" --time-limit 600
long multiband sndlib/geant --case paper --time-limit 300
