"""The numbers in Abanto-Leon, Koppelaar and Heemstra de Groot, "Subchannel Allocation for
Vehicle-to-Vehicle Broadcast Communications in Mode-3" (arXiv:1805.07003), Figures 3 to 7."""

STATISTICS = ("average", "maximum", "minimum", "deviation")

_OPTIMAL = {
    12: (12.3, 12.8, 11.2, 0.42),
    10: (10.2, 10.7, 9.07, 0.39),
    5: (5.64, 5.87, 4.53, 0.17),
    3: (3.61, 3.91, 2.58, 0.15),
}
# By scenario and method, then by demand. Figure 7 has no averages, and its series go by their legend's K.
RATES_MBPS: dict[tuple[str, str], dict[int, tuple[float | None, ...]]] = {
    ("1", "exact"): dict(_OPTIMAL),
    ("1", "relaxed"): dict(_OPTIMAL),
    ("1", "random"): {
        12: (5.15, 14.9, 0.91, 3.82),
        10: (6.36, 15.5, 1.19, 4.38),
        5: (6.52, 15.5, 0.94, 4.22),
        3: (5.95, 17.94, 1.12, 4.21),
    },
    ("2a", "relaxed"): {
        12: (None, 12.9, 11.7, 0.26),
        10: (None, 10.9, 9.51, 0.21),
        5: (None, 6.09, 5.11, 0.15),
        3: (None, 4.08, 3.39, 0.11),
    },
    ("2b", "relaxed"): {
        12: (None, 12.4, 11.6, 0.22),
        10: (None, 10.3, 9.38, 0.18),
        5: (None, 5.47, 5.02, 0.05),
        3: (None, 3.51, 2.84, 0.08),
    },
}
# By scenario and ε.
SUCCESS = {("1", 0.8): 1.0, ("1", 0.4): 0.88, ("2a", 1.0): 1.0, ("2b", 0.6): 1.0}
