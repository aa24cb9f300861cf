"""Readers of the output: the client, the dashboard, the archiver and the notifier."""
