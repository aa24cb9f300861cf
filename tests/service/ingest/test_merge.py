from wavegrid.service.ingest.merge import Merge, PartitionBuffer


def test_the_other_partitions_do_not_wait_for_one_that_is_held_up():
    merge = Merge()
    merge.buffers = {
        0: PartitionBuffer(reached_s=10),
        1: PartitionBuffer(reached_s=20),
        2: PartitionBuffer(reached_s=30),
    }
    assert merge.reached_s == 10
    merge.buffers[0].stalled = True
    assert merge.reached_s == 20
    merge.buffers[1].stalled = merge.buffers[2].stalled = True
    assert merge.reached_s == 30, "what has been read is not kept back"
