"""How the choice of a programme for 1,000 synthetic sites fares as they grow more alike.

python -m benchmarks.planning
"""

import time

import numpy as np

from pipeline.ranking.programme.knapsack import SiteOptions, choose

SITES = 1000


def fleets() -> dict[str, list[SiteOptions]]:
    """Each site has five options, which return ever less for their cost."""
    random = np.random.default_rng(0)
    cost = np.array([61_234.5, 70_987.1, 88_321.7, 102_777.3, 131_009.9])
    value = np.array([40_100.3, 52_345.6, 63_210.9, 70_456.2, 74_321.8])

    def noise(sd: float, options: int = 5) -> np.ndarray:
        return np.exp(sd * random.standard_normal((SITES, options)))

    size, kinds = noise(0.8, 1), random.integers(0, 10, SITES)
    ramp = np.linspace(0.8, 1.2, SITES)[:, None]
    made = {
        "varied": (cost * size * noise(0.1), value * size * noise(0.6, 1) * noise(0.1)),
        "equal": (cost * noise(0), value * noise(0)),
        "ten kinds": ((cost * size)[kinds], (value * size * noise(0.1))[kinds]),
        "equal in cost": (cost * noise(0), value * noise(0.01, 1) * noise(0.002)),
        "within 5%": (cost * noise(0.05), value * noise(0.05)),
        "within 1%": (cost * noise(0.01), value * noise(0.01)),
        "within 0.1%": (cost * noise(0.001), value * noise(0.001)),
        "equal but for size": (cost * size, value * size),
        "value follows cost": (cost * size, cost * size / 2 + 5000),
        "less a fixed sum": (cost * size, cost * size / 2 - 5000),
        "the same, within 1%": (cost * size, (cost * size / 2 + 5000) * noise(0.01)),
        "one log, rescaled": (
            cost * ramp**0.6,
            (value + cost) * ramp * noise(0.003, 1) - cost * ramp**0.6,
        ),
    }
    return {name: np.stack(pair, axis=2).tolist() for name, pair in made.items()}


def main() -> None:
    first = None
    for name, sites in fleets().items():
        took, missed, share = 0.0, 0.0, 0.0
        for budget in (1.234e6, 2.345e7, 8.765e7):
            start = time.process_time()
            choice = choose(sites, budget)
            took = max(took, time.process_time() - start)
            taken = zip(sites, choice.options, strict=True)
            worth = sum(site[place][1] for site, place in taken if place is not None)
            missed, share = max(missed, choice.may_miss), max(share, choice.may_miss / worth)
        first = first or took
        proof = f"may miss {missed:,.2f}, or {share:.1e} of it" if missed else "proved the best"
        print(f"{name:20} {took:5.2f} s, {took / first:5.1f} times varied; {proof}")


if __name__ == "__main__":
    main()
