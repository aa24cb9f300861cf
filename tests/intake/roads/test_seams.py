"""The I-24 road, whole and cut in three. With -s, the test prints its figures."""

import math
import os

import numpy as np

from tests.helpers.corridor_scores import live_field, step_kmh
from tests.helpers.files import bend_vertices, error_kmh
from wavegrid import Estimator, Segment
from wavegrid.estimator.traffic.corridor.joiner import CorridorJoiner
from wavegrid.intake.files.read import read_probes
from wavegrid.intake.roads.cut import cut_line
from wavegrid.intake.roads.network import join_segments
from wavegrid.model.centre_line import CentreLine
from wavegrid.model.config.corridor import Corridor
from wavegrid.model.config.segment import DEFAULT_MARGIN_M

CELL_M = 32.2
MARGIN_M = float(os.environ.get("WAVEGRID_MARGIN_M", DEFAULT_MARGIN_M))


def live_maps(segment, probes):
    estimator, maps = Estimator(segment), []
    for batch in [*probes.chunks(500), None]:
        output = estimator.flush() if batch is None else estimator.push(batch)
        maps += [each.live_only().model_copy(deep=True) for each in output.maps]
    return maps


def joined_field(segments, maps, shape):
    joiner, joined = CorridorJoiner(Corridor("i24", tuple(segments))), []
    for each in sorted((each for own in maps for each in own), key=lambda each: each.time_s):
        joiner.offer(each)
        joined += joiner.due()
    return live_field(joined + joiner.due(math.inf), shape)


def test_i24_cut_into_three_scores_as_the_whole_road_does_and_shows_no_seam(data):
    probes = read_probes(data / "i24" / "probes_3s.csv").probes
    truth = np.load(data / "i24" / "truth.npy")
    whole = live_field(
        live_maps(Segment(id="i24", length_m=6440, cell_m=CELL_M), probes), truth.shape
    )
    pattern = Segment(id="i24", length_m=2200, cell_m=CELL_M, margin_m=MARGIN_M)
    (road,) = join_segments(
        cut_line(CentreLine.through(bend_vertices(6440, radius_m=5000)), pattern)
    )
    shares = dict(road.share_out(probes))
    maps = {segment.id: live_maps(segment, shares[segment.id]) for segment in road.segments}
    parts = [live_field(maps[s.id], (s.cells, truth.shape[1])) for s in road.segments]
    assert len(parts) == 3
    cut = np.vstack(parts)

    # A segment has no map until the first vehicle has reached it.
    unanswered = np.isnan(cut) & ~np.isnan(whole)
    assert unanswered.mean() < 0.01
    truth[unanswered] = np.nan
    whole_kmh, cut_kmh = (error_kmh(field, truth, probes, CELL_M) for field in (whole, cut))
    seams = np.cumsum([len(part) for part in parts[:-1]])
    joined = joined_field(road.segments, maps.values(), truth.shape)
    whole_step, cut_step, joined_step = (step_kmh(field, seams) for field in (whole, cut, joined))
    print(f"live error {whole_kmh:.2f} whole, {cut_kmh:.2f} cut")
    print(
        f"step at a boundary {whole_step:.2f} whole, {cut_step:.2f} cut, {joined_step:.2f} joined"
    )
    assert cut_kmh <= whole_kmh + 0.2
    assert joined_step <= whole_step + 0.5
    # Each segment learns for itself, so even a wide margin leaves a small step in their own maps.
    assert cut_step <= whole_step + 1.2
