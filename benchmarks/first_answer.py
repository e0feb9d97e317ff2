"""How soon road1020 has everyone in band and is near its bound, against the release's first answer."""

import argparse
from collections import defaultdict
from contextlib import ExitStack

import numpy as np

from benchmarks import calls, release
from benchmarks.measuring import spread
from benchmarks.problems import ROADS, problem
from mode3.terminal import print_table

NO_TIME_MS = 0.001  # leaves only the work that no limit can cut
GOOD_GAP = 0.0025


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seeds", type=int, default=30)
    parser.add_argument("--limits-ms", type=float, nargs="+", default=[NO_TIME_MS, 10, 12, 14, 16, 20, 80])
    release.add_option(parser)
    options = parser.parse_args()
    contenders = [("release", NO_TIME_MS), *(("today", limit_ms) for limit_ms in options.limits_ms)]
    runs = defaultdict(list)
    with ExitStack() as stack:
        sides = release.sides(options.against)
        callers = {side: stack.enter_context(release.caller(env)) for side, env in sides.items()}
        for index in range(-1, options.seeds):  # the first is a warm-up
            for side, limit_ms in contenders:
                given = problem(ROADS["road1020"], index, time_limit_ms=limit_ms)
                runs[side, limit_ms].append(callers[side](calls.solve, given))
    figures = {contender: np.array(found[1:], float).T for contender, found in runs.items()}
    release_ms = np.median(figures[contenders[0]][0])
    rows = [
        [
            *(side, f"{limit_ms:g}", *spread(times_ms), f"{np.median(times_ms) / release_ms:.0%}"),
            *(f"{in_band.min():.1%}", f"{np.median(gap):.3%}", f"{gap.max():.3%}"),
            f"{np.mean((in_band == 1) & (gap <= GOOD_GAP)):.0%}",
        ]
        for (side, limit_ms), (times_ms, in_band, gap) in figures.items()
    ]
    print(f"{options.seeds} problems. Good is everyone in band, within {GOOD_GAP:.2%} of the bound.")
    times = ["limit\nms", "median\nms", "p99\nms", "of the\nrelease"]
    print_table(["", *times, "fewest\nin band", "median\ngap", "worst\ngap", "good"], rows)


if __name__ == "__main__":
    main()
