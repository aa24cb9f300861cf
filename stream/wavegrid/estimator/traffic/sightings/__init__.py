"""Where and when each source was seen: its reports, and points interpolated between them."""
