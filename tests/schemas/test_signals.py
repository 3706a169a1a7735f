"""A signal's entry in the registry decides which settings suit it."""

import pytest

from schemas.log_settings import Sensor, check_sensor, dimension_of
from schemas.signals import SIGNAL_SPECS, SignalSpec


def test_a_new_signal_is_not_taken_for_a_head(monkeypatch):
    spec = SignalSpec("bypass flow", "flow", "max_flow_l_s", total_dimension="volume")
    monkeypatch.setitem(SIGNAL_SPECS, "bypass", spec)
    assert (dimension_of("bypass"), dimension_of("bypass", "total")) == ("flow", "volume")
    check_sensor("bypass", Sensor(tag="FT2", unit="L/s"))
    check_sensor("bypass", Sensor(tag="FT2", unit="m3", kind="total"))
    with pytest.raises(ValueError, match="'bar' is not a unit of bypass"):
        check_sensor("bypass", Sensor(tag="FT2", unit="bar"))
    with pytest.raises(ValueError, match="elevation_m belongs to"):
        check_sensor("bypass", Sensor(tag="FT2", unit="L/s", elevation_m=3))
