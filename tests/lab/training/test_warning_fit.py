import json

import numpy as np
from scipy.special import expit

from tests.helpers.surroundings import run_wavegrid
from wavegrid.estimator.traffic.warnings.slow_ahead import log_odds
from wavegrid.estimator.traffic.warnings.slow_ahead_inputs import INPUTS
from wavegrid.lab.training.warning_fit import fit
from wavegrid.lab.training.warning_roads import WarningExamples


def test_the_fit_recovers_known_probabilities_and_a_seed_gives_one_model():
    random = np.random.default_rng(0)
    inputs = random.normal(0, 1, (30_000, 3)).astype("f4")
    chance = expit(3 * np.abs(inputs[:, 0]) - 2 + inputs[:, 1])
    examples = WarningExamples(inputs, random.random(len(chance)) < chance)
    first, second = (expit(log_odds(fit(examples, 7), inputs)) for _ in range(2))
    assert np.abs(first - chance).mean() < 0.025
    assert (first == second).all()


def test_the_command_writes_a_model_of_the_shipped_form(tmp_path):
    cell, tick = np.ogrid[:60, :480]
    np.savez(tmp_path / "day.npz", speed_kmh=[60 + 45 * np.sin((cell + 0.8 * tick) / 25)])
    out = tmp_path / "model.json"
    done = run_wavegrid("train-warnings", tmp_path, "--out", out, "--scenes", 0, "--stretches", 1)
    assert done.returncode == 0, done.stderr
    assert np.shape(json.loads(out.read_text())["layers"][0][0]) == (INPUTS, 24)
