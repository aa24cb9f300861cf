"""Simulated roads with a staged incident."""

from dataclasses import replace
from functools import cache

from wavegrid import Segment
from wavegrid.lab.simulator import Scenario, simulate

ROAD = {"id": "road", "length_m": 3000, "cell_m": 100}
SEGMENT = Segment(**ROAD)
PLACE_M, START_S, END_S = 2100, 120, 720
DAY_S = 86_400
MONDAY_S = 1_720_396_800  # 8 July 2024, at midnight in UTC


@cache
def staged(kind, **feed):
    feed = {"interval_s": 3, "share": 0.04, "duration_s": 1200} | feed
    return simulate(Scenario(3000, 50, lanes=2, incident=kind, **feed)).probes


def moved(probes, by_s=0, by_m=0):
    times = {"time_s": probes.time_s + by_s, "arrival_s": probes.arrival_s + by_s}
    return replace(probes, position_m=probes.position_m + by_m, **times)


def by_incident(messages):
    found = {}
    for message in messages:
        found.setdefault(message.incident, []).append(message)
    return list(found.values())
