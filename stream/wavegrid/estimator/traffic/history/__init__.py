"""What a segment has learnt from earlier days: its usual speeds and its recurring bottlenecks."""
