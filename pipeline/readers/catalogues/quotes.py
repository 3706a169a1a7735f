"""Reads the currency of a quoted price. A quote counts only in that currency; none is converted."""

import re
from collections import defaultdict
from collections.abc import Iterable

from pipeline.physics.machines.machine import Machine
from schemas.currency import currency_code, same_currency
from schemas.errors import listing
from schemas.settings import Settings

_CODES = (
    "AED|ARS|AUD|BAM|BDT|BGN|BRL|CAD|CHF|CLP|CNY|COP|CZK|DKK|DZD|EGP|ETB|EUR|GBP|GHS|HKD|HUF|IDR|"
    "ILS|INR|IRR|ISK|JOD|JPY|KES|KRW|LKR|MAD|MXN|MYR|NGN|NOK|NPR|NZD|OMR|PEN|PHP|PKR|PLN|QAR|RMB|"
    "RON|RSD|RUB|SAR|SEK|SGD|THB|TND|TRY|TWD|TZS|UAH|UGX|USD|UYU|VND|XAF|XOF|ZAR"
)
_SIGNS = {
    "C$": "CAD", "CA$": "CAD", "A$": "AUD", "AU$": "AUD", "NZ$": "NZD", "S$": "SGD", "HK$": "HKD",
    "R$": "BRL", "MX$": "MXN", "₹": "INR", "ZŁ": "PLN", "KČ": "CZK", "RMB": "CNY",
    "DOLLAR": "$", "DOLLARS": "$", "POUNDS": "GBP", "STERLING": "GBP",
}  # fmt: skip
_LETTER = r"[^\W\d_]"
_LABEL = re.compile(
    rf"(?i)(?<!{_LETTER})[kt]?({_CODES}|euros?|dollars?|pounds|sterling|zł|kč|kr)(?!{_LETTER})|"
    rf"((?<!{_LETTER})(?:US|CA?|AU?|NZ|S|HK|R|MX)\$|[€£$¥₹])"
)
_IN_THOUSANDS = re.compile(rf"(?i)(?<!{_LETTER})[kt]({_CODES}|euro)")
_THOUSANDS = re.compile(
    rf"(?i)(?<!{_LETTER})(k|[kt]({_CODES})|thousands?|tsd|x\s?1[,. ]?000|'?000s)(?!{_LETTER})|"
    r"(?<![\d,.])(1[,. ]?)?000(?![\d,.])"
)


def _code(label: str) -> str:
    return _SIGNS.get(label.strip().upper()) or currency_code(label)


def currency_in(text: str) -> list[str]:
    """Returns the codes of the currencies that a text names: `["EUR"]` for `€ 4,500`."""
    return [_code(match[1] or match[2]) for match in _LABEL.finditer(text)]


def without_currency(cell: str) -> str:
    """Returns a price's cell without its currency, and without the dash of `4500,-`."""
    if _IN_THOUSANDS.search(cell):
        return cell
    return re.sub(r"[.,][-–]+$", "", _LABEL.sub("", cell).strip())


def price_factor(header: str) -> float:
    """Returns 1000 where a header says that its prices are in thousands, or else 1."""
    return 1000.0 if _THOUSANDS.search(header) else 1.0


def quoted_currency(header: str, cell: str, currency_cell: str) -> str | None:
    """Returns the one currency that a price's header, cell and currency column name, if any.

    Raises ValueError where they name two.
    """
    stated = currency_in(currency_cell) or ([_code(currency_cell)] if currency_cell else [])
    codes = sorted({*currency_in(header), *currency_in(cell), *stated}, key=lambda c: (-len(c), c))
    if not all(same_currency(codes[0], code) for code in codes):
        raise ValueError(f"its price is said to be in {' and in '.join(codes)}; correct one")
    return codes[0] if codes else None


def unused_quotes(machines: Iterable[Machine], settings: Settings) -> list[str]:
    """Returns a warning for each currency in which machines are quoted but which no site uses."""
    used = _site_currencies(settings)
    foreign = defaultdict(list)
    for machine in machines:
        quoted = machine.price_currency
        if quoted and not any(same_currency(quoted, currency) for currency in used):
            foreign[quoted].append(machine.pat_id)
    return [
        f"{listing(names, 3)}: quoted in {quoted}, but the sites reckon in {' and '.join(used)}, "
        "and nothing is converted, so the cost equations stand in; convert the prices, or set "
        "currency under [economics]"
        for quoted, names in foreign.items()
    ]


def assumed_currency(settings: Settings) -> list[str]:
    """Returns a warning for prices that name no currency, if the sites use several."""
    default, *others = _site_currencies(settings)
    if not others:
        return []
    return [
        f"prices that name no currency are taken as {default}, and are not used at sites in "
        f"{' or '.join(others)}; say which they are in a column named currency"
    ]


def _site_currencies(settings: Settings) -> list[str]:
    """Returns the currencies in use, with the workspace's first."""
    sections = [settings.economics, *map(settings.economics_of, settings.sites)]
    return list(dict.fromkeys(currency_code(section.currency) for section in sections))
