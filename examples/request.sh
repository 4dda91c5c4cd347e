# shellcheck shell=sh
# Sourced by the shell loops: a request that outlasts a restart of the server. It needs only curl 7.29.

url=${BEAMPILOT_URL:-http://127.0.0.1:8321}
timeout=${BEAMPILOT_TIMEOUT:-30}
retry_seconds=${BEAMPILOT_RETRY_SECONDS:-120}
scratch=$(mktemp -d)
answer=$scratch/answer
trap 'rm -rf "$scratch"' EXIT
export LC_ALL=C # A decimal comma is not JSON.

# post PATH JSON [CURL FLAG...]
# Leaves the answer in the file $answer, or ends the script and shows what was not sent.
# Give every ask and reading a key, so that a repeat takes effect once. curl's own --retry skips a dropped connection.
post() {
  path=$1 json=$2 deadline=$(($(date +%s) + retry_seconds))
  shift 2
  while :; do
    : >"$answer"
    # On standard input, the token stays out of the list of processes.
    outcome=$(
      echo "${BEAMPILOT_TOKEN:+header = \"Authorization: Bearer $BEAMPILOT_TOKEN\"}" |
        curl --config - --silent --show-error --max-time "$timeout" --write-out '%{http_code}' \
          --output "$answer" --dump-header "$scratch/headers" --data "$json" "$@" "$url$path"
    ) || outcome=curl-$?
    case $outcome in
      2??) return ;;
      # The server is busy or away; its name or port did not answer; the connection broke or fell silent.
      408 | 429 | 50[234] | curl-[567] | curl-1[68] | curl-28 | curl-35 | curl-5[256] | curl-92) ;;
      *) break ;;
    esac
    [ "$(date +%s)" -lt "$deadline" ] || break
    sleep 1
  done
  printf '%s\nGave up (%s) on %s with %s\n' "$(cat "$answer")" "$outcome" "$url$path" "$json" >&2
  exit 1
}

# ask EXPERIMENT_PATH KEY [CURL FLAG...]
# Asks for the next position, and waits for as long as someone has paused the experiment.
ask() {
  route=$1/ask question="{\"key\": \"$2\", \"pausable\": true}"
  shift 2
  post "$route" "$question" "$@"
  while [ ! -s "$answer" ] || grep -q '"paused":true' "$answer"; do
    sleep 1
    post "$route" "$question" "$@"
  done
}

# refuse_line EXPERIMENT_PATH SUGGESTION
# Gives the suggestion back, and ends a loop that stops at each point.
refuse_line() {
  post "$1/suggestions/$2" "" --request DELETE
  echo "The experiment suggests lines, and this loop measures only single points. Remove steering.lines." >&2
  exit 1
}

# header NAME, in lower case, of the last answer.
header() { awk -v name="$1:" 'tolower($1) == name { value = $2 } END { print value }' "$scratch/headers" | tr -d '\r'; }
