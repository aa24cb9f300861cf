"""Made-up feeds of a free road, on which vehicles or counts may go missing."""

import numpy as np

from wavegrid.model.config.segment import Segment
from wavegrid.model.probes import Probes

ROAD = Segment(id="road", length_m=3000, cell_m=100)


def fleet(every_s, until_s, *, headway_s=20, seed=0, change=None):
    """`change(random, time_s, position_m, speed_kmh, ids)` edits a trip, and picks its rows."""
    random, trips = np.random.default_rng(seed), []
    entries_s = np.cumsum(random.exponential(headway_s, int(2 * until_s / headway_s)))
    for number, entry_s in enumerate(entries_s[entries_s < until_s]):
        kmh = random.uniform(90, 115)
        since_s = np.arange(random.uniform(0, every_s), 3000 / kmh * 3.6, every_s)
        speed_kmh = kmh + random.normal(0, 1, len(since_s))
        ids = np.full(len(since_s), f"v{number}", object)
        trip = entry_s + since_s, since_s * kmh / 3.6, speed_kmh, ids
        kept = change(random, *trip) if change else slice(None)
        trips.append(Probes.of(*trip)[kept])
    probes = Probes.join(trips).by_time()
    return probes[probes.time_s < until_s]


def stations(every_s, until_s, *, flow_vph=1800, seed=0, share=lambda time_s, at_m: 1.0):
    """Five stations. Each counts a `share` of the traffic, or with NaN is silent."""
    random, rows = np.random.default_rng(seed), []
    for time_s in np.arange(every_s / 2, until_s, every_s):
        for at_m in range(300, 3000, 600):
            if not np.isnan(part := share(time_s, at_m)):
                count = random.poisson(part * flow_vph * every_s / 3600)
                rows.append((time_s, at_m, random.normal(100, 2), count * 3600 / every_s))
    time_s, at_m, kmh, vph = np.array(rows).T
    ids = [f"d{each:.0f}" for each in at_m]
    return Probes.of(time_s, at_m, kmh, ids, detector=True, interval_s=every_s, flow_vph=vph)


def an_exit(random, time_s, position_m, speed_kmh, ids):
    return position_m < (1500 if random.random() < 0.4 else np.inf)


def a_gap(random, time_s, position_m, speed_kmh, ids):
    return (position_m < 1200) | (position_m > 2000)


def rotating_ids(random, time_s, position_m, speed_kmh, ids):
    ids += [f"-{turn:.0f}" for turn in (time_s + random.uniform(0, 60)) // 60]
    return slice(None)


def empty_nights(random, time_s, position_m, speed_kmh, ids):
    return np.full(len(time_s), time_s[0] % 1800 < 900 or random.random() < 0.03)


def outages(random, time_s, position_m, speed_kmh, ids):
    return time_s % 900 < 700


HARMLESS = [an_exit, a_gap, rotating_ids, empty_nights, outages]
