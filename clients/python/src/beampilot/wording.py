"""The server's explanations, as a Python user should read them: safe to print, and naming methods instead of routes."""

from __future__ import annotations

import re
import unicodedata

# Control and format characters, line separators and lone surrogates: what a terminal obeys, or cannot show.
UNPRINTABLE = frozenset({"Cc", "Cf", "Cs", "Zl", "Zp"})

# A name may hold dots, but the last may be the sentence's.
_EXPERIMENT = r"/v1/experiments/[\w.-]*[\w-]"
_BELOW = rf"(?:{_EXPERIMENT}/)?"
METHODS = {
    rf"POST {_BELOW}observations/restore": "`experiment.restore_reading(ids)`",
    rf"POST {_BELOW}observations/retract": "`experiment.retract(ids)`",
    rf"POST {_BELOW}suggestions/\S+/fail": "call `experiment.fail(suggestion)`",
    rf"POST {_BELOW}(restore|resume|pause)": r"`experiment.\1()`",
    rf"POST {_BELOW}fits": "`experiment.fit()`",
    rf"DELETE {_BELOW}changes/(\d+)": r"call `experiment.remove_change(\1)`",
    r"POST a change to its `changes`": "call `experiment.declare_change()`",
    rf"POST {_BELOW}next\b": "call `experiment.next(name)`",
    rf"GET {_BELOW}(observations|suggestions|changes|fits|queue|model|diagnostics|best|export)": r"`experiment.\1()`",
    rf"GET {_BELOW}parameters": "`experiment.parameters()`",
    rf"GET {_EXPERIMENT}/comparisons lists them": "`experiment.compare()` starts one",
    r"GET /v1/experiments(?![/\w])": "`client.experiments()`",
    rf"PATCH {_EXPERIMENT}": "call `experiment.patch()`",
    r"PATCH it\b": "change it with `experiment.patch()`",
    r"\bPATCH\b": "`experiment.patch()`",
    r"\bIf-Match\b": "`if_revision`",
    r"send `Authorization: Bearer <token>`": "set BEAMPILOT_TOKEN, or pass `token=` to `Client`",
}


def printable(text: str) -> str:
    """With each character that could drive a terminal written out, as in `\\x1b`. Files bring such text."""
    return "".join(ascii(sign)[1:-1] if unicodedata.category(sign) in UNPRINTABLE else sign for sign in text)


def for_python(text: str) -> str:
    for route, method in METHODS.items():
        text = re.sub(route, method, text)
    return printable(text)
