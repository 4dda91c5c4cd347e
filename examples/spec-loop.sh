#!/bin/sh
# The loop of beampilot.mac for any shell: positions come as a line of text, so no JSON is parsed.
# Replace `count` with the commands that move and count.
set -eu

# shellcheck source=examples/request.sh
. "$(dirname "$0")/request.sh"
experiment=/v1/experiments/shell-rod
run=$(date +%s)-$$

# count H L. Prints detector and monitor counts, or fails where the diffractometer cannot go.
count() {
  awk -v h="$1" -v l="$2" 'BEGIN {
    if (h > 0.15 && l < 0.5) exit 1
    printf "%d %d\n", 20 + 900 * exp(-(h / 0.08) ^ 2) / (1 + (l - 1) ^ 2), 10000
  }'
}

post /v1/experiments '{
  "name": "shell-rod",
  "inputs": [{"name": "H", "min": -0.2, "max": 0.2, "step": 0.002}, {"name": "L", "min": 0, "max": 2, "step": 0.01}],
  "model": {"noise": "poisson"},
  "steering": {"stop": {"observations": 30}}
}'

step=0 stop=false
while [ "$stop" = false ]; do
  step=$((step + 1))
  ask "$experiment" "$run-$step" --header 'Accept: text/plain'
  read -r h l <"$answer"
  id=$(header x-suggestion-ids) stop=$(header x-stop-advised)
  if counts=$(count "$h" "$l"); then
    reading="\"suggestion\": $id, \"x\": [$h, $l], \"y\": ${counts% *}, \"exposure\": ${counts#* }"
    post "$experiment/observations" "{\"observations\": [{$reading, \"key\": \"$run-$step\"}]}"
    echo "$h $l $counts"
  else
    post "$experiment/suggestions/$id/fail" "{}"
    echo "$h $l cannot be reached"
  fi
done
