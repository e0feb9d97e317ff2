import re
import subprocess
import sys

import gymnasium
import numpy as np
import pytest
from gymnasium.utils.env_checker import check_env

from mode3_sim import compare
from tests.support.services import ROOT


def make(**options):
    return gymnasium.make("mode3_sim:Sidelink-v0", **options)


def play(env, seed):
    """Under a uniform policy: each step's observation and reward, and the measures."""
    (_, info), over, steps = env.reset(seed=seed), False, []
    rng = np.random.default_rng(seed)
    while not over:
        observation, reward, _, over, info = env.step(rng.choice(info["action_mask"].nonzero()[0]))
        steps.append((observation.sum(), reward))
    return np.array(steps), info["measures"]


@pytest.mark.filterwarnings("error")
def test_it_passes_gymnasiums_check():
    check_env(make(density=10).unwrapped)


@pytest.mark.parametrize("options", [{}, {"offsets": True, "warnings": 2, "subframes": 50}], ids=str)
def test_a_seed_repeats_an_episode_in_which_every_packet_is_sent(options):
    env = make(density=10, duration=0.5, **options)
    (steps, measures), (others, _), (again, _) = (play(env, seed) for seed in (1, 2, 1))
    assert np.array_equal(steps, again)
    assert not np.array_equal(steps, others)
    assert measures["unsent"] == 0
    assert steps[:, 1].sum() / 5 == pytest.approx(measures["prr"], abs=0.02)  # which weighs by receptions


def test_a_uniform_policy_scores_what_random_does():
    options = {"density": 60, "duration": 3, "warm_up": 0}
    (row,) = compare("freeway", "random", seeds=1, quiet=True, **options).rows
    assert play(make(**options), 0)[1]["prr"] == pytest.approx(row["prr"], abs=0.015)


def test_the_observation_shows_who_has_taken_a_slot_and_a_masked_action_sends_nothing():
    env = make(density=1, duration=0.1, width=2, range_m=3200).unwrapped
    _, info = env.reset(seed=0)
    assert info["action_mask"].reshape(100, 5).tolist() == [[1, 1, 1, 1, 0]] * 100
    observation = env.step(7 * 5 + 0)[0].reshape(100, 5, 3)
    near = 1 / (1 + np.linalg.norm(np.subtract(*env.window.positions_m[:2])) / 3200)
    np.testing.assert_allclose(observation[7, :4, :2].T, [[near] * 4, [near, near, 0, 0]], rtol=1e-6)
    assert not np.delete(observation, 7, axis=0).any()
    env.step(4)
    assert env.step(0)[-1]["measures"]["unsent"] == 1 / 3


@pytest.mark.parametrize("first", ["gymnasium", "mode3_sim"])
def test_it_is_registered_whichever_is_imported_first(first):
    code = f"import {first}, gymnasium, mode3_sim; gymnasium.spec('Sidelink-v0')"
    assert subprocess.run([sys.executable, "-c", code]).returncode == 0


@pytest.mark.slow
def test_the_manuals_example_learns_to_beat_random():
    code = re.search(r"# learn.py\n(.*?)```", (ROOT / "docs/racing.md").read_text(), re.DOTALL)[1]
    printed = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=True).stdout
    random, learnt = map(float, re.findall(r"\d\.\d+", printed))
    assert 1 - learnt < (1 - random) / 4
