"""The travel time, its prediction interval, and the delay against free flow."""
