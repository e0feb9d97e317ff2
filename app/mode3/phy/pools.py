"""The pools that have names, and the standard of any pool."""

from functools import lru_cache
from typing import Any, Literal

from mode3.phy.lte import Lte
from mode3.phy.nr import SINR_MARGIN_DB, Nr
from mode3.phy.standard import Standard

__all__ = ["NAMED_POOLS", "NR_DEFAULTS", "SINR_MARGIN_DB", "PoolName", "standard_of"]

PoolName = Literal["lte_10mhz", "lte_20mhz", "nr_20mhz", "nr_40mhz"]

_LTE = {"subframes": 100, "subchannel_bandwidth_mhz": 1.8, "contiguous": True}
NAMED_POOLS: dict[str, dict[str, Any]] = {
    "lte_10mhz": _LTE | {"subchannels": 5},
    "lte_20mhz": _LTE | {"subchannels": 10},
    "nr_20mhz": {"standard": "nr", "subchannels": 5},
    "nr_40mhz": {"standard": "nr", "subchannels": 10},
}
NR_DEFAULTS = {name: value for name, value in vars(Nr(5)).items() if name != "sinr_margin_db"}


@lru_cache(maxsize=256)
def standard_of(**pool: Any) -> Standard:
    """From all of a pool's fields."""
    if pool["standard"] == "nr":
        return Nr(**{name: pool[name] for name in NR_DEFAULTS})
    return Lte(pool["subchannels"], pool["subchannel_bandwidth_mhz"], pool["contiguous"])
