#!/bin/sh
# The loop of beampilot.mac for any shell: positions come as a line of text, so no JSON is parsed.
# Replace `move` and `count` with your instrument's commands.
set -eu

# shellcheck source=examples/request.sh
. "$(dirname "$0")/request.sh"
# shellcheck source=examples/waypoint.sh
. "$(dirname "$0")/waypoint.sh"
experiment=/v1/experiments/shell-rod
run=$(date +%s)-$$

# move H L. Fails where the diffractometer cannot go, and later positions then keep away.
move() { awk -v h="$1" -v l="$2" 'BEGIN { exit (h > 0.15 && l < 0.5) }'; }

# approach H L. Moves there from the side that the inputs' `backlash` asks for.
approach() {
  post "$experiment" candidates=false --get
  by=$(waypoint "$answer" "$1 $2" "$last") last=
  if [ -n "$by" ]; then move "${by% *}" "${by#* }" || return; fi
  move "$1" "$2" && last="$1 $2"
}

# count H L. Prints detector and monitor counts. A monitor of 0 is told like any other, and means no beam.
count() {
  awk -v h="$1" -v l="$2" 'BEGIN { printf "%d %d\n", 20 + 900 * exp(-(h / 0.08) ^ 2) / (1 + (l - 1) ^ 2), 10000 }'
}

post /v1/experiments '{
  "name": "shell-rod",
  "inputs": [{"name": "H", "min": -0.2, "max": 0.2, "step": 0.002},
             {"name": "L", "min": 0, "max": 2, "step": 0.01, "backlash": 0.02}],
  "model": {"noise": "poisson"},
  "steering": {"stop": {"observations": 30}}
}'

step=0 stop=false last=
while [ "$stop" = false ]; do
  step=$((step + 1))
  ask "$experiment" "$run-$step" --header 'Accept: text/plain'
  read -r h l more <"$answer"
  id=$(header x-suggestion-ids) stop=$(header x-stop-advised)
  [ -z "$more" ] || refuse_line "$experiment" "$id"
  if ! approach "$h" "$l"; then
    post "$experiment/suggestions/$id/fail" "{}"
    echo "$h $l cannot be reached"
  elif counts=$(count "$h" "$l"); then
    reading="\"suggestion\": $id, \"x\": [$h, $l], \"y\": ${counts% *}, \"exposure\": ${counts#* }"
    post "$experiment/observations" "{\"observations\": [{$reading, \"key\": \"$run-$step\"}]}"
    echo "$h $l $counts"
  else
    # The position is not to blame, so it is given back.
    post "$experiment/suggestions/$id" "" --request DELETE
    echo "The count at $h $l failed. Look at the detector." >&2
    exit 1
  fi
done
