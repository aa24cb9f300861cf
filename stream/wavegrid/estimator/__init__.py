"""One segment, from probes to messages, with no I/O and no wall clock."""
