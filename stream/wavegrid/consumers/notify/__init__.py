"""Posts incidents and queue events to a webhook."""
