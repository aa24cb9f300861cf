"""Offline tools: replays, the simulator, evaluation, training, benchmarks and pictures."""
