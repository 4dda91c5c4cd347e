#!/usr/bin/env bash
# Maps a simulated peak with nothing but curl and jq. Watch it at the server's address.
set -euo pipefail

# shellcheck source=examples/request.sh
source "$(dirname "$0")/request.sh"
name=curl-peak
run=$(date +%s)-$$

measure() { awk -v x="$1" -v z="$2" 'BEGIN { print 100 * exp(-((x - 0.3) ^ 2 + (z + 0.2) ^ 2) / 0.1) }'; }

# Sending the same definition again is harmless, so this script can be restarted.
post /v1/experiments '{
  "name": "'$name'",
  "inputs": [{"name": "x", "min": -1, "max": 1, "unit": "mm"}, {"name": "z", "min": -1, "max": 1, "unit": "mm"}],
  "steering": {"stop": {"observations": 30}}
}'

for ((step = 1; ; step++)); do
  ask /v1/experiments/$name "$run-$step"
  read -r stop id x z < <(jq --raw-output '[.stop.advised, (.suggestions[0] | .id, .x[])] | @tsv' "$answer")
  if jq --exit-status '.suggestions[0].points' "$answer" >/dev/null; then refuse_line /v1/experiments/$name "$id"; fi
  y=$(measure "$x" "$z")
  post /v1/experiments/$name/observations \
    "{\"observations\": [{\"suggestion\": $id, \"y\": $y, \"key\": \"$run-$step\"}]}"
  echo "$x $z $y"
  [[ $stop == true ]] && break
done

echo "The mean on a 3 x 3 grid:"
post /v1/experiments/$name/posterior '{"grid": [3, 3]}'
jq --compact-output .mean "$answer"
