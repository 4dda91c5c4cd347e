"""Keeps tokens out of objects, and so out of their pickles, copies and dumps.

An object holds a random handle instead. It means something only in this process and in those forked from it.
"""

from __future__ import annotations

import os
import uuid

_handles: dict[str, str] = {}
_tokens: dict[str, str] = {}


def handle_of(token: str | None) -> str | None:
    if not token:
        return None
    handle = _handles.setdefault(token, uuid.uuid4().hex)
    _tokens[handle] = token
    return handle


def token_for(handle: str | None) -> str:
    """The one that was passed as an argument, else BEAMPILOT_TOKEN. Empty if there is none."""
    token = (_tokens.get(handle or "") or os.environ.get("BEAMPILOT_TOKEN", "")).strip()
    # http.client would put a bad header's value, the secret, into its message.
    if not (token.isascii() and token.isprintable()):
        raise ValueError("The token holds a line break or a letter that no token has. Copy it again.")
    return token
