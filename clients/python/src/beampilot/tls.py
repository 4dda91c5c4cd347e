"""TLS settings that can be pickled, which an `ssl.SSLContext` cannot."""

from __future__ import annotations

import pickle
import ssl
from collections.abc import Callable
from functools import partial
from typing import Union

TlsChoice = Union[ssl.SSLContext, Callable[[], ssl.SSLContext]]
"""A context, or a function that makes one."""

# In this order: a context cannot stop verifying while it checks host names.
READABLE_SETTINGS = ("check_hostname", "verify_mode", "verify_flags", "options", "minimum_version", "maximum_version")
REMEDY = "Pass `tls=` a function, defined at the top of a module, that returns the context."


class Tls:
    def __init__(self, choice: TlsChoice) -> None:
        context = choice() if callable(choice) else choice
        if not isinstance(context, ssl.SSLContext):
            remedy = "To trust an issuer, pass ssl.create_default_context(cafile=...)."
            raise TypeError(
                f"`tls` is a {type(context).__name__}, not an ssl.SSLContext or a function giving one. {remedy}"
            )
        self.context, self._choice = context, choice

    def __reduce__(self) -> tuple[type[Tls], tuple[TlsChoice]]:
        return Tls, (self._choice if callable(self._choice) else _recipe(self.context),)


def _recipe(context: ssl.SSLContext) -> Callable[[], ssl.SSLContext]:
    """A copy trusts no issuer that the original does not. A client's own certificate cannot be read back."""
    issuers = context.get_ca_certs(binary_form=True)
    unreadable = not issuers or context.cert_store_stats()["x509"] > len(issuers)
    if unreadable and context.verify_mode != ssl.CERT_NONE:
        raise pickle.PicklingError(f"`tls` trusts certificates that cannot be read back from its context. {REMEDY}")
    ciphers = ":".join(cipher["name"] for cipher in context.get_ciphers() if cipher["protocol"] != "TLSv1.3")
    # As plain numbers, because Python 3.9 cannot pickle a combination of these flags.
    settings = {name: int(getattr(context, name)) for name in READABLE_SETTINGS}
    return partial(_rebuilt, b"".join(issuers), ciphers, settings)


def _rebuilt(issuers: bytes, ciphers: str, settings: dict[str, int]) -> ssl.SSLContext:
    context = ssl.SSLContext(ssl.PROTOCOL_TLS_CLIENT)
    for name, value in settings.items():
        setattr(context, name, value)
    if ciphers:
        context.set_ciphers(ciphers)
    if issuers:
        context.load_verify_locations(cadata=issuers)
    return context
