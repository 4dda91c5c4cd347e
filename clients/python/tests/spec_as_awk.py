"""Runs a SPEC macro file in awk, whose statements and expressions are nearly SPEC's, on a simulated instrument.

This shows the macro's logic and its shell commands. It cannot show that SPEC accepts the file.
"""

import re

# Motors 0 and 1 have the user offset 10 and stop 0.001 short. The detector counts in proportion to the preset.
# What a motor drives lags it by up to PLAY as it comes down. Each move and count is written to TRACE, if that is set.
INSTRUMENT = r"""
function dial(motor, user) { return user - 10 }
function get_lim(motor, side) { return side < 0 ? LOW[motor] : HIGH[motor] }
function move_em(motor) {
    for (motor = 0; motor < 2; motor++) {
        if (dial(motor, A[motor]) < LOW[motor] || dial(motor, A[motor]) > HIGH[motor]) { print "Limit"; exit 3 }
        AT[motor] = A[motor] - 0.001
        if (LOAD[motor] < A[motor]) LOAD[motor] = A[motor]
        if (LOAD[motor] > A[motor] + PLAY) LOAD[motor] = A[motor] + PLAY
    }
    if (TRACE) printf("move %.15g %.15g\n", A[0], A[1]) > TRACE
}
function get_angles() { A[0] = AT[0]; A[1] = AT[1] }
function count_em(preset) {
    COUNTS = int(fabs(preset) * (5 + AT[0] * AT[1]))
    if (TRACE) printf("count %.15g %.15g\n", LOAD[0], LOAD[1]) > TRACE
}
function get_counts() { S[DET] = COUNTS }
function waitmove() {}
function waitcount() {}
function fabs(x) { return x < 0 ? -x : x }
function sleep(seconds) { CLOCK += seconds }
function time() { return CLOCK }
function word_of(text, n, words) { gsub(/\r/, " ", text); split(text, words, " "); return words[n] }
function shell(command, status, line) {
    status = system("(" command ") >" SCRATCH)
    OUTPUT = ""
    while ((getline line < SCRATCH) > 0) OUTPUT = OUTPUT line "\n"
    close(SCRATCH)
    return status
}
"""
DEFINITION = re.compile(r"def (\w+)(?:\((.*?)\))? '\{\n(?: +local (.*?)\n)?([^']*)\}'")
# awk has no commands without brackets, and no arguments by reference.
REWRITES = {
    r"\b(waitmove|waitcount|get_angles|get_counts|move_em)\b": r"\1()",
    r"\bcount_em ([^;]+)": r"count_em(\1)",
    r"return unix\((\w+), (\w+), \d+\)": r"STATUS = shell(\1); \2 = OUTPUT; return STATUS",
    r'sscanf\((.*), "%s", (\w+)\)': r'\2 = word_of(\1, 1) ""',
    r'sscanf\((.*), "%f", (\w+)\)': r"\2 = \1 + 0",
    r'sscanf\((.*), "%f %f %f", (\w+), (\w+), \w+\)': r'split(\1, W, " "); \2 = W[1] + 0; \3 = W[2] + 0',
}


def without_comments(source):
    return re.sub(r"(?m)^ *#.*\n", "", source)


def translate(source, setup, command):
    """An awk program that reads the file, runs the statements `setup`, and then the macro call `command`."""
    macro, *arguments = command.split()
    source = without_comments(source).replace("$#", str(len(arguments)))
    source = re.sub(r"\$(\d)", lambda found: [*arguments, *"00000"][int(found[1]) - 1], source)
    for pattern, replacement in REWRITES.items():
        source = re.sub(pattern, replacement, source)
    functions = [
        f"function {name}({', '.join(filter(None, [parameters, local]))}) {{\n{body}}}"
        for name, parameters, local, body in DEFINITION.findall(source)
    ]
    top = re.sub(r"(?m)^global .*", "", DEFINITION.sub("", source))
    return "\n".join([INSTRUMENT, *functions, f"BEGIN {{\n{setup}\n{top}\n{macro}()\n}}"])
