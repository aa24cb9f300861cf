"""The mathematics of wavegrid: arrays in, arrays out. Internal; the public API is `wavegrid`."""
