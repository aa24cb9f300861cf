"""The compiled orderings, against NumPy's."""

from collections import namedtuple

import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from wavegrid.estimator.sorting import among, by_source_and_time, merged, neighbours

REPORTS = st.lists(st.tuples(st.sampled_from([0, 1, 33, 65, 2**47 + 1]), st.integers(0, 9)))
Table = namedtuple("Table", "source time_s")


def columns(reports):
    source, time_s = np.array(reports, np.intp).reshape(-1, 2).T.copy()
    return Table(source, time_s.astype(float))


@given(REPORTS)
def test_reports_are_ordered_by_source_and_time_and_equals_keep_their_order(reports):
    source, time_s = columns(reports)
    np.testing.assert_array_equal(by_source_and_time(source, time_s), np.lexsort((time_s, source)))


@given(REPORTS, REPORTS)
def test_new_reports_are_merged_among_those_that_are_kept(old, new):
    table, rows = merged(columns(sorted(old)), np.arange(0, len(old), 2), columns(new))
    np.testing.assert_array_equal(table, columns(sorted(sorted(old)[::2] + new)))
    np.testing.assert_array_equal(table, np.array(columns(sorted(old) + new))[:, rows])
    assert len(set(rows)) == len(rows)


@given(REPORTS)
def test_sources_are_found_among_others(reports):
    source, wanted = columns(reports)[0], np.array([65, 0])
    np.testing.assert_array_equal(among(source, wanted), np.isin(source, wanted))


@given(REPORTS)
def test_neighbours_are_counted_within_reach(reports):
    position_m = columns(reports)[1]
    expected = (np.abs(position_m[:, None] - position_m) < 2.5).sum(axis=1)
    np.testing.assert_array_equal(neighbours(position_m, np.arange(len(reports)), 2.5), expected)
