"""A full run with a tariff against one with a flat price: python -m benchmarks.tariffs

In CPU time of one warm process, so that neither start-up nor other load hides the difference.
"""

import shutil
import tempfile
import time
from argparse import ArgumentParser
from datetime import datetime, timedelta
from pathlib import Path

import numpy as np
import polars as pl

from benchmarks.fleet import write_fleet
from benchmarks.inputs import hardware, verdict
from pipeline.runs import nightly_run

REPEATS = 3
_FILE, _OWN_USE = 'price_file = "prices.csv"\n', "own_use_kw = 2\nown_use_price_per_mwh = 250\n"
_BANDS = 'price_bands = "mon-fri 08:00-20:00 300"\n'
TARIFFS = {"flat": "", "a price file": _FILE, "file, bands, own use": _FILE + _BANDS + _OWN_USE}


def write_prices(path):
    """A synthetic year by the hour, with a daily swing and some negative prices."""
    hours = np.arange(8760)
    prices = 150 + 60 * np.sin(hours * np.pi / 12) + np.random.default_rng(0).normal(0, 70, 8760)
    times = [datetime(2025, 1, 1) + timedelta(hours=hour) for hour in hours.tolist()]
    pl.DataFrame({"Time (UTC)": times, "Price [EUR/MWh]": prices.round(2)}).write_csv(path)


def cpu_seconds(fleet, preset, tariff):
    work = shutil.copytree(fleet, fleet.with_name("work"))
    with (work / "patrank.toml").open("a") as settings:
        settings.write(f'preset = "{preset}"\nthreads = 1\ntimezone = "UTC"\n[economics]\n{tariff}')
    start = time.process_time()
    if nightly_run.run(work).exit_code:
        raise SystemExit(f"The run failed with {tariff}")
    took = time.process_time() - start
    shutil.rmtree(work)
    return took


def main():
    parser = ArgumentParser(description=__doc__)
    parser.add_argument("--sites", type=int, default=15, help="more than 15 may leave the process")
    sites = parser.parse_args().sites
    print(f"{hardware()}\n{sites} synthetic site-years, 500 machines, the least of {REPEATS}\n")
    with tempfile.TemporaryDirectory() as folder:
        write_fleet(fleet := Path(folder, "fleet"), sites)
        write_prices(fleet / "prices.csv")
        for preset in ("papers", "field"):
            rounds = [
                [cpu_seconds(fleet, preset, tariff) for tariff in TARIFFS.values()]
                for _ in range(REPEATS)
            ]
            flat, *others = np.min(rounds, axis=0)
            print(f"{preset}, flat: {flat:.2f} s")
            for name, seconds in zip([*TARIFFS][1:], others, strict=True):
                verdict(f"{preset}, {name}, over flat", seconds / flat, "<=", 1.5)


if __name__ == "__main__":
    main()
