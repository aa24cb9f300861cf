"""Flow and density, estimated from detector counts and the map's speeds."""
