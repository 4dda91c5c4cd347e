#!/bin/sh
# The loop of beampilot.mac for any shell: positions come as a line of text, so no JSON is parsed.
# Replace `count` with the commands that move and count.
set -eu

url=${BEAMPILOT_URL:-http://127.0.0.1:8321}
experiment=$url/v1/experiments/shell-rod
run=$(date +%s)-$$
scratch=$(mktemp -d)
trap 'rm -rf "$scratch"' EXIT
export LC_ALL=C # A decimal comma is not JSON.

# Leaves the answer in $scratch/answer and its headers in $scratch/headers.
request() {
  curl --silent --show-error --fail-with-body --retry 6 --retry-connrefused \
    ${BEAMPILOT_TOKEN:+--oauth2-bearer "$BEAMPILOT_TOKEN"} \
    --output "$scratch/answer" --dump-header "$scratch/headers" "$@" || {
    cat "$scratch/answer" >&2
    exit 1
  }
}

header() { awk -v name="$1:" 'tolower($1) == name { value = $2 } END { print value }' "$scratch/headers" | tr -d '\r'; }

# count H L. Prints detector and monitor counts, or fails where the diffractometer cannot go.
count() {
  awk -v h="$1" -v l="$2" 'BEGIN {
    if (h > 0.15 && l < 0.5) exit 1
    printf "%d %d\n", 20 + 900 * exp(-(h / 0.08) ^ 2) / (1 + (l - 1) ^ 2), 10000
  }'
}

request "$url/v1/experiments" --data '{
  "name": "shell-rod",
  "inputs": [{"name": "H", "min": -0.2, "max": 0.2, "step": 0.002}, {"name": "L", "min": 0, "max": 2, "step": 0.01}],
  "model": {"noise": "poisson"},
  "steering": {"stop": {"observations": 30}}
}'

step=0 stop=false
while [ "$stop" = false ]; do
  step=$((step + 1))
  request "$experiment/ask" --header 'Accept: text/plain' --data "{\"key\": \"$run-$step\"}"
  read -r h l <"$scratch/answer"
  id=$(header x-suggestion-ids) stop=$(header x-stop-advised)
  if counts=$(count "$h" "$l"); then
    reading="\"x\": [$h, $l], \"y\": ${counts% *}, \"exposure\": ${counts#* }"
    request "$experiment/observations" --data "{\"observations\": [{$reading, \"key\": \"$run-$step\"}]}"
    echo "$h $l $counts"
  else
    request "$experiment/suggestions/$id/fail" --request POST
    echo "$h $l cannot be reached"
  fi
done
