"""Converts input to probes: files, raw Kafka records, and map matching of GPS reports."""
