# shellcheck shell=sh
# Sourced by a shell loop that moves motors, to take up the inputs' backlash.

# waypoint FILE POSITION LAST
# Prints where to go on the way to POSITION, or nothing if the way is straight. FILE has the experiment as JSON. LAST is
# where the last move ended; leave it empty at first, after a move that failed, and if someone else has had the motors.
waypoint() {
  awk -v position="$2" -v last="$3" '
    function field(text, name, place) {
      place = index(text, "\"" name "\":")
      return place ? substr(text, place + length(name) + 3) + 0 : 0
    }
    {
      count = split(position, x, " ")
      known = split(last, left, " ")
      split(substr($0, index($0, "\"inputs\":[")), inputs, /[{]"/)
      for (i = 1; i <= count; i++) {
        input = "\"" inputs[i + 1]
        if ((backlash = field(input, "backlash")) != 0) {
          low = field(input, "min"); high = field(input, "max"); travel = x[i] - left[i]
          turns_back = index(input, "\"periodic\":true") && 4 * travel ^ 2 >= (high - low) ^ 2
          if (!known || (travel != 0 && (travel / backlash < 1 || turns_back))) needed = 1
          w = x[i] - backlash
          x[i] = sprintf("%.15g", w < low ? low : w > high ? high : w)
        }
        line = line (i > 1 ? " " : "") x[i]
      }
      if (needed) print line
    }' "$1"
}
