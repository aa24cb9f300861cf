"""What a controller acts on, read off each map: queues and travel time. No I/O, no clock."""
