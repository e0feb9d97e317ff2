"""How many steps the Gymnasium environment makes in a second of CPU time, under a uniform policy."""

from time import process_time

import gymnasium
import numpy as np

from mode3.terminal import print_table


def steps_per_s(density):
    env, rng = gymnasium.make("mode3_sim:Sidelink-v0", density=density), np.random.default_rng(0)
    start_s, steps, over = process_time(), 0, False
    _, info = env.reset(seed=0)
    while not over:
        possible = info["action_mask"].nonzero()[0]
        *_, over, info = env.step(possible[rng.integers(len(possible))])
        steps += 1
    return steps / (process_time() - start_s)


if __name__ == "__main__":
    print_table(["vehicles/km", "steps a second"], ([d, f"{steps_per_s(d):,.0f}"] for d in (60, 120, 240)))
