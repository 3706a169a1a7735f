"""The benchmark of faults at a plant, on a synthetic valve, so that it needs no public logs."""

import numpy as np
import pytest

from benchmarks import plant_faults
from benchmarks.synthetic_plants import SyntheticPlant
from pipeline.physics.machines.generic_duties import generic_named
from schemas.settings import Settings
from tests.support import synthetic


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:site")
def test_a_plant_that_is_not_the_models_has_no_alert_until_a_fault_is_planted(tmp_path):
    log = synthetic(35).gather_every(4)
    log = log.select("timestamp", "flow_l_s", head_drop_m=20.0)
    settings, random = Settings.model_validate({"preset": "field"}), np.random.default_rng(0)
    machine = generic_named("generic_36.6ls_13.5m", settings.machines)
    plant = SyntheticPlant.drawn(machine, "tested BEP", settings, random)
    site = plant_faults.Site(machine.pat_id, 60, plant, True, tmp_path / "site.csv")
    kw = plant.generated_kw(log, 1, random)
    sound = plant_faults.sound_row(site, log, kw)
    assert [sound[alert] for alert in plant_faults.ALERTS] == [0] * 4
    missed = {row["fault"] for row in plant_faults.fault_rows(site, log, kw) if not row["hours"]}
    assert missed == {"Outage, 12 hours", "Loss of 5%"}
