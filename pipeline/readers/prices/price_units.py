"""The unit of a price as a table states it: a currency or its hundredth, per MWh or kWh."""

import re
from dataclasses import dataclass

from pipeline.readers.logs.log_words import word_set
from schemas.currency import currency_code, same_currency
from schemas.units import fold

_ENERGY = re.compile(r"(?<![a-z])(?:per|pro|par|por)?([mk])w[ ·.-]?h(?:el?)?(?![a-z])")
_WORD = re.compile(r"(?:us)?\$|[€£¢¥₹]|[^\W\d_]+")
_CAMEL = re.compile(r"(?<=[a-z]{2})(?=[A-Z])|(?<=[A-Z]{3})(?=[MPk])")
_CODES = word_set(
    """€ £ $ us$ ¥ ₹ eur euro euros gbp usd cad aud nzd sgd hkd chf sek nok dkk isk kr pln czk huf
    ron bgn rsd bam mkd uah try brl mxn clp cop ars zar inr jpy cny krw ils"""
)
_HUNDREDTHS = {
    **dict.fromkeys(("c", "ct", "cts", "cent", "cents", "¢", "snt", "centimes", "centesimi"), ""),
    **dict.fromkeys(("eurocent", "eurocents", "ceur", "eurct", "eurc"), "EUR"),
    **dict.fromkeys(("p", "pence", "gbx"), "GBP"),
    **dict.fromkeys(("ore", "øre"), "KR"),
    **dict.fromkeys(("rp", "rappen"), "CHF"),
}
_CROWNS = {"SEK", "NOK", "DKK", "ISK"}
PRICE_WORDS = word_set(
    """price prices prezzo precio preco prix preis prijs pris tariff tarif tariffa tarifa rate
    value cost spot lmp currency"""
)


@dataclass(frozen=True)
class PriceUnit:
    """The scale and the currency of a table's prices."""

    to_per_mwh: float
    """Turns the table's numbers into whole units of currency per MWh."""
    currency: str | None
    """None where the table names none."""


def price_unit(text: str) -> PriceUnit | None:
    """Returns the unit in `EUR/MWh`, `p/kWh` or `price_per_mwh`; None for `Volume (MWh)`."""
    plain = fold(_CAMEL.sub(" ", re.sub(r"\bGBp\b", "GBX", text)))
    energies = list(_ENERGY.finditer(plain))
    if len({match[1] for match in energies}) != 1:
        return None
    before = plain[: energies[0].start(1)]
    words, all_words = _WORD.findall(before), _WORD.findall(plain)
    near = [word for word in words if word not in ("per", "pro", "par", "por", "d", "de")][-2:]
    hundredths = [word for word in all_words if word in _HUNDREDTHS and (word[3:] or word in near)]
    codes = [word for word in reversed(words) if word in _CODES]
    codes += [word for word in all_words if word in _CODES]
    currency = min(codes, key=lambda code: code == "$") if codes else None
    has_slash = before.rstrip().endswith("/")
    if near and has_slash:
        if near[-1] not in (*_CODES, *_HUNDREDTHS, *PRICE_WORDS):
            currency = near[-1]
        elif near[-1] in _CODES and near[0] in ("k", "m"):  # kEUR must not pass for EUR
            currency = "".join(near)
    if not (currency or hundredths or PRICE_WORDS & set(all_words) or has_slash):
        return None
    currency = currency or (_HUNDREDTHS[hundredths[-1]] if hundredths else None)
    scale = (1000.0 if energies[0][1] == "k" else 1.0) / (100 if hundredths else 1)
    return PriceUnit(scale, currency_code(currency) if currency else None)


def currencies_agree(one: str, other: str) -> bool:
    """Returns whether two names may mean one currency. A bare `kr` matches any crown."""
    codes = {currency_code(fold(one)), currency_code(fold(other))}
    return same_currency(fold(one), fold(other)) or ("KR" in codes and bool(codes & _CROWNS))
