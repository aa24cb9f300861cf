"""Workarounds for faults of kafka-python. No other code uses its private members.

Each names its fault. `tests/broker/test_patches.py` shows each fault in the unpatched client, so a
failure there after an upgrade means that a workaround can be deleted.
"""
