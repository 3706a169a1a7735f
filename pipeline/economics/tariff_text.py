"""Describes a site's electricity prices in words."""

from schemas.tariff_settings import DAYS, PriceBand, Prices


def prices_in_words(prices: Prices, currency: str) -> str:
    """Returns sentences that describe the prices in force, and no others."""
    text = _prices(prices, currency)
    if prices.export_limit_kw is None:
        return text
    return f"{text} No more than {prices.export_limit_kw:,.10g} kW goes to the grid."


def _prices(prices: Prices, currency: str) -> str:
    def per_mwh(price: float) -> str:
        return f"{price:,.10g} {currency} per MWh"

    name = prices.price_file_in_force
    if not (name or prices.price_bands or prices.own_use_kw):
        return f"It is all sold or used, and is worth {per_mwh(prices.price_per_mwh)}."
    sold = f"the prices of {name}" if name else per_mwh(prices.price_per_mwh)
    bands = [f"{per_mwh(band.price_per_mwh)} {_when(band)}" for band in prices.price_bands]
    if bands:
        sold = f"{'; '.join(bands)}; and otherwise at {sold}"
    if name or any(band.price_per_mwh < 0 for band in prices.price_bands):
        sold += ". At a negative price that is worth nothing"
    if not prices.own_use_kw:
        return f"It is all sold, at {sold}."
    return (
        f"Up to {prices.own_use_kw:,.10g} kW is used on site at all hours, and saves "
        f"{per_mwh(prices.own_use_price_per_mwh or 0)}. The rest is sold, at {sold}."
    )


def lacking_prices(filled_ratio: float) -> str:
    """Returns a sentence on how much of the time a mean price filled gaps in the price file."""
    share = f"{filled_ratio:.0%}" if filled_ratio >= 0.01 else "under 1%"
    return f"The price file lacks {share} of the logged time; its mean for such hours stands in."


def _when(band: PriceBand) -> str:
    words = [f"from {getattr(band, 'from')} to {band.to}"]
    if band.days and band.days != DAYS:
        words.append(f"on {', '.join(day.title() for day in band.days)}")
    if band.months:
        words.append(f"in month{'s' * bool(band.months[1:])} {', '.join(map(str, band.months))}")
    return " ".join(words)
