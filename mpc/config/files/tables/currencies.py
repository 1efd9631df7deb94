"""The currencies that a heading, a cell or a key may name."""

import re

CODES = (
    *("EUR", "DKK", "SEK", "NOK", "ISK", "GBP", "USD", "CHF", "PLN", "CZK", "HUF", "RON", "BGN", "RSD"),
    *("UAH", "TRY", "CAD", "AUD", "NZD", "ZAR", "INR", "JPY", "CNY", "KRW", "BRL", "MXN", "ILS", "SGD"),
)
_SIGNS = {
    r"€|\beuros?\b|\beuro?cents?\b": ("EUR",),
    r"£|\bpence\b|\bp/kwh": ("GBP",),
    r"\$": ("USD", "CAD", "AUD", "NZD", "SGD", "MXN", "BRL"),
    r"\b(?:kr|kroner|kronor|øre|öre)\b": ("DKK", "SEK", "NOK", "ISK"),
    r"zł": ("PLN",),
    r"kč": ("CZK",),
}


def currencies_in(text: str) -> tuple[str, ...]:
    """The currencies that a text may mean: one for EUR or €, several for $ or kr."""
    words = re.findall(r"[A-Z]+(?![a-z])|[A-Z]?[a-z]+", text)
    # In small letters some codes are words or names: "try", "Ron".
    named = (word.upper() for word in words if word.isupper() or word.upper() not in ("TRY", "RON"))
    if codes := tuple(dict.fromkeys(word for word in named if word in CODES)):
        return codes
    return next((codes for sign, codes in _SIGNS.items() if re.search(sign, text.lower())), ())
