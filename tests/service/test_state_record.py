from wavegrid.service.live_clock import Anchor
from wavegrid.service.serve import state_record


def test_an_anchor_that_a_release_stored_as_a_list_opens_and_is_written_with_names():
    released = b'{"version":1,"run":2,"topic_id":"A","partition":0,"next_offset":7,'
    header, rest = state_record.unpack(released + b'"anchor":[1.0,2.0,3.0]}\nstate')
    assert header.clock_anchor == Anchor(event_s=1, arrived_s=2, stamp_s=3)

    written = state_record.pack(header, rest)
    assert b'"clock_anchor":{"event_s":1.0,"arrived_s":2.0,"stamp_s":3.0}' in written
    assert state_record.unpack(written) == (header, b"state")
