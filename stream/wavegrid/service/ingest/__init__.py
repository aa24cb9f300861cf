"""From raw topics of GPS and detector reports to batches of probes, keyed by segment."""
