"""Currencies are only labels. Nothing is converted, so amounts must have the same currency."""

_SIGNS = {"€": "EUR", "EURO": "EUR", "EUROS": "EUR", "£": "GBP", "US$": "USD"}
_DOLLARS = {"USD", "CAD", "AUD", "NZD", "SGD", "HKD"}


def currency_code(label: str) -> str:
    """Returns the standard spelling of a currency: `€` and `eur` both give `EUR`."""
    code = label.strip().upper()
    return _SIGNS.get(code, code)


def same_currency(one: str, other: str) -> bool:
    """Returns whether two labels can mean the same currency. A bare `$` matches any dollar."""
    codes = {currency_code(one), currency_code(other)}
    return len(codes) == 1 or ("$" in codes and bool(codes & _DOLLARS))
