"""A scene's parameters, and the network and the demand that SUMO needs for them."""

from dataclasses import dataclass

import numpy as np

from wavegrid.model.errors import WavegridError
from wavegrid.model.units import KMH_PER_MPS

SCENE_KINDS = ("exit_lane", "crash", "closure", "lane_drop", "free")
LENGTH_M, DURATION_S = 5000, 1800
_LONGEST_S = 3600  # Every vehicle's every second is held in memory.
APPROACH_M, _BEYOND_M = 600, 300
PARKED, BLOCKING = "parks", "wreck"
"""The name of the car on the shoulder, and the prefix of those that block a lane."""

_VEHICLE_TYPES = """<vTypeDistribution id="mix">
<vType id="car" probability="0.92" tau="1.25" speedFactor="normc(1,0.08,0.7,1.3)"
 lcKeepRight="0.3" lcAssertive="1.5"/>
<vType id="truck" probability="0.08" vClass="truck" length="18" tau="1.6" maxSpeed="26"
 accel="1.1"/>
</vTypeDistribution>
<vType id="leaver" tau="1.25" lcSpeedGain="0" lcStrategic="1000" lcCooperative="0"/>"""
_SIGNAL = (
    '<tlLogic id="d" type="static" programID="0"><phase duration="20" state="G"/>'
    '<phase duration="3" state="y"/><phase duration="47" state="r"/></tlLogic>'
)
_SOLID_LINE = '<lane index="0" changeLeft="emergency"/><lane index="1" changeRight="emergency"/>'
_THROUGH, _LEAVING = "up down", "up ramp street"
_LANE_VPH = {"crash": 1450, "closure": 600, "free": 1100}


@dataclass(frozen=True, slots=True)
class Scene:
    kind: str
    seed: int
    lanes: int
    limit_kmh: int
    place_m: int
    """Of the exit, the blockage or the end of the right lane."""
    start_s: int
    end_s: int
    """The blockage, or the high demand, lasts from `start_s` to this."""
    share: float
    """Of the vehicles, those that report."""
    delay_s: int
    blocked_lane: int
    """In a crash. Lane 0 is the rightmost."""
    duration_s: int


def draw_scene(
    kind: str, seed: int, incident_s: int | None = None, duration_s: int = DURATION_S
) -> Scene:
    if kind not in SCENE_KINDS:
        raise WavegridError(f"no scene is called {kind!r}: choose from {', '.join(SCENE_KINDS)}")
    if not 0 <= seed < 2**31:
        raise WavegridError(f"a scene's seed must be from 0 to {2**31 - 1}, not {seed}")
    if duration_s > _LONGEST_S:
        raise WavegridError(f"a scene lasts at most {_LONGEST_S} s, not {duration_s}")
    random = np.random.default_rng([SCENE_KINDS.index(kind), seed])
    start_s = int(random.integers(420, 600))
    if incident_s is None:
        incident_s = 840 if kind == "closure" else 600
    if not 0 < incident_s < duration_s - start_s:
        raise WavegridError(
            f"an incident of {incident_s} s from {start_s} s does not fit a scene of {duration_s} s"
        )
    return Scene(
        kind,
        seed,
        lanes=int(random.choice([3, 4] if kind == "exit_lane" else [2, 3, 4])),
        limit_kmh=int(random.choice([100, 110, 120])),
        place_m=int(random.integers(3200, 4300)),
        start_s=start_s,
        end_s=start_s + incident_s,
        share=float(random.choice([0.03, 0.04, 0.05])),
        delay_s=int(random.choice([0, 5, 20])),
        blocked_lane=int(random.integers(0, 2)),
        duration_s=duration_s,
    )


def network(scene: Scene) -> dict[str, str]:
    """The edges `up` and `down` meet at `place_m`, where a ramp leaves for a street."""
    lanes, place_m, limit_mps = scene.lanes, scene.place_m, scene.limit_kmh / KMH_PER_MPS
    queues, dropped = scene.kind == "exit_lane", int(scene.kind == "lane_drop")
    end_m, signal = LENGTH_M + _BEYOND_M, ' type="traffic_light"' * queues
    files = {
        "node": f'<node id="a" x="{-APPROACH_M}" y="0"/><node id="b" x="{place_m}" y="0"/>'
        f'<node id="c" x="{end_m}" y="0"/><node id="d" x="{place_m + 250}" y="-50"{signal}/>'
        f'<node id="e" x="{place_m + 400}" y="-150"/>',
        "edge": f'<edge id="up" from="a" to="b" numLanes="{lanes}" speed="{limit_mps}" '
        f'length="{place_m + APPROACH_M}">{_SOLID_LINE * queues}</edge>'
        f'<edge id="down" from="b" to="c" numLanes="{lanes - dropped}" speed="{limit_mps}" '
        f'length="{end_m - place_m}"/>'
        '<edge id="ramp" from="b" to="d" speed="18"/>'
        '<edge id="street" from="d" to="e" speed="14"/>',
        "connection": '<connection from="up" to="ramp" fromLane="0" toLane="0"/>'
        + "".join(
            f'<connection from="up" to="down" fromLane="{lane}" toLane="{lane - dropped}"/>'
            for lane in range(dropped, lanes)
        ),
        "tllogic": _SIGNAL * queues,
    }
    return {kind: f"<all>{text}</all>" for kind, text in files.items()}


def routes(scene: Scene) -> str:
    """SUMO needs them in order of departure."""
    flows = [
        (
            begin_s,
            f'<flow id="f{number}" type="{"leaver" if edges == _LEAVING else "mix"}" '
            f'begin="{begin_s}" end="{end_s}" period="exp({flow_vph / 3600:.5f})" '
            f'departLane="{lane}" departSpeed="avg"><route edges="{edges}"/></flow>',
        )
        for number, (edges, lane, flow_vph, begin_s, end_s) in enumerate(_flows(scene))
    ]
    departures = "".join(text for _, text in sorted(flows + _stopping_vehicles(scene)))
    return f"<routes>{_VEHICLE_TYPES}{departures}</routes>"


def _flows(scene: Scene) -> list[tuple[str, int | str, int, int, int]]:
    """Each one's edges, lane of entry, vehicles an hour, start and end."""
    last_s = scene.duration_s
    if scene.kind == "exit_lane":
        rise_s = scene.start_s - 240
        return [
            *((_THROUGH, lane, 1400, 0, last_s) for lane in range(1, scene.lanes)),
            (_LEAVING, 0, 250, 0, rise_s),
            (_LEAVING, 0, 1000, rise_s, scene.end_s),
            (_LEAVING, 0, 150, scene.end_s, last_s),
        ]
    if scene.kind == "lane_drop":
        rise_s, fall_s, lanes = scene.start_s - 150, scene.end_s - 150, scene.lanes - 1
        return [
            (_THROUGH, "free", 1100 * lanes, 0, rise_s),
            (_THROUGH, "free", 2300 * lanes, rise_s, fall_s),
            (_THROUGH, "free", 900 * lanes, fall_s, last_s),
        ]
    through = _THROUGH, "free", scene.lanes * _LANE_VPH[scene.kind], 0, last_s
    return [through, (_LEAVING, 0, 400, 0, last_s)] if scene.kind == "free" else [through]


def _stopping_vehicles(scene: Scene) -> list[tuple[int, str]]:
    def vehicle(name: str, depart_s: int, departure: str, stop: str) -> tuple[int, str]:
        return depart_s, (
            f'<vehicle id="{name}" type="car" depart="{depart_s}" {departure}>'
            f'<route edges="{_THROUGH}"/><stop {stop} until="{scene.end_s}"/></vehicle>'
        )

    junction_m = scene.place_m + APPROACH_M
    if scene.kind == "free":
        stop = f'lane="up_0" endPos="{junction_m - 1200}" parking="true"'
        return [vehicle(PARKED, scene.start_s - 120, 'departSpeed="avg"', stop)]
    blocked = {"crash": [scene.blocked_lane], "closure": list(range(scene.lanes))}
    return [
        vehicle(
            f"{BLOCKING}{lane}",
            scene.start_s - 5,
            f'departLane="{lane}" departPos="{junction_m - 40}" departSpeed="8" '
            'insertionChecks="none"',
            f'lane="up_{lane}" endPos="{junction_m - 20}"',
        )
        for lane in blocked.get(scene.kind, [])
    ]
