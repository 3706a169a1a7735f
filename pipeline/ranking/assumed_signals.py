"""The flows and heads that the settings give as constants, and that nobody has measured."""

from schemas.settings import Settings
from schemas.signals import Signal

_WORDS = {
    "flow": "flow",
    "upstream": "inlet pressure",
    "downstream": "outlet pressure",
    "head_drop": "head drop",
}
_HEAD_ERROR_SHARES = {"upstream": 1, "head_drop": 1, "downstream": 0.5}
"""A valve holds its outlet at a set point, so we give that half the error of a typed inlet."""


def assumed_in_words(assumed: str) -> str:
    """Returns a clause such as "its head drop is assumed", from the column `assumed`."""
    names = [_WORDS[signal] for signal in assumed.split(", ")]
    return f"its {' and '.join(names)} {'are' if names[1:] else 'is'} assumed"


def assumed_signals(settings: Settings, site_id: str) -> list[Signal]:
    """Returns the signals of a logged site that are typed in."""
    site = settings.site(site_id)
    signals: tuple[Signal, ...] = ("flow", "upstream", "downstream", "head_drop")
    return [signal for signal in signals if site.sensor(signal).value is not None]


def with_assumed_errors(settings: Settings, site_id: str) -> Settings:
    """Returns the settings with a model's errors for the signals that are typed in."""
    given, assumed = settings.uncertainty, assumed_signals(settings, site_id)
    if not given.widen_assumed:
        return settings
    head_share = max((_HEAD_ERROR_SHARES.get(signal, 0) for signal in assumed), default=0)
    errors = {
        "flow_meter_sd": max(given.flow_meter_sd, given.model_flow_sd * ("flow" in assumed)),
        "head_meter_sd": max(given.head_meter_sd, given.model_head_sd * head_share),
    }
    return settings.model_copy(update={"uncertainty": given.model_copy(update=errors)})
