"""The settings of a problem and of a cell."""

from numbers import Real
from operator import not_
from typing import Annotated, Any, Literal, Self

from pydantic import BeforeValidator, Field, StrictBool, model_validator

from mode3.phy import lte
from mode3.phy.lte import BLOCK_MHZ, LEAST_BLOCKS, MAX_SUBCHANNELS, MOST_BLOCKS, NAMED_POOLS
from mode3.schema.fields import NUMBER, Input, absent, optional, show
from mode3.schema.place import PlaneOrigin
from mode3.schema.radio import RadioSettings
from mode3.schema.sites import Site, Sites

MAX_FREE_SUBCHANNELS = 8  # 255 subsets a subframe
LONE_TIME_LIMIT_MS = 10_000.0
SHARE_OF_PERIOD = 0.8
PERIOD_MS = 100
ROWS_IN_A_PERIOD = 2000  # that one core keeps up with
_MOST_GROWN_MS = 60_000.0
LATEST_MS = 4 * 10**12  # Unix time until 2096; a float holds such a time to half a microsecond

PoolName = Literal["lte_10mhz", "lte_20mhz"]

Tolerance = Annotated[float, Field(ge=0, le=10_000), NUMBER]

PeriodMs = Annotated[int, Field(ge=10, le=60_000), NUMBER]
ClockMs = Annotated[int, Field(ge=0, le=LATEST_MS), NUMBER]


class Pool(Input):
    """The resources to share out: L subframes of K subchannels."""

    subframes: Annotated[int, Field(ge=1, le=1000, description="L."), NUMBER] = 16
    subchannels: Annotated[
        int, Field(ge=1, le=MAX_SUBCHANNELS, description="K; above 8 only with `contiguous`."), NUMBER
    ] = 4
    subchannel_bandwidth_mhz: Annotated[float, Field(ge=0.001, le=100, description="B."), NUMBER] = 1.26
    contiguous: StrictBool = Field(False, description="Grant only runs of adjacent subchannels, as LTE does.")

    @model_validator(mode="before")
    @classmethod
    def _by_name(cls, data: Any) -> Any:
        if isinstance(data, str) and data not in NAMED_POOLS:
            raise ValueError(
                f"no pool is called {show(data)}; use 'lte_10mhz' or 'lte_20mhz', or an object with "
                f"any of {', '.join(cls.model_fields)}"
            )
        return NAMED_POOLS[data] if isinstance(data, str) else data

    @model_validator(mode="after")
    def _subsets_are_few(self) -> Self:
        if self.subchannels > MAX_FREE_SUBCHANNELS and not self.contiguous:
            raise ValueError(
                f"{self.subchannels} subchannels have too many subsets; set contiguous to true, "
                f"or use at most {MAX_FREE_SUBCHANNELS} subchannels"
            )
        return self

    @property
    def sets(self) -> int:
        """How many different sets of subchannels it can grant in one subframe."""
        width = self.subchannels
        return width * (width + 1) // 2 if self.contiguous else (1 << width) - 1

    @property
    def blocks(self) -> int | None:
        """The resource blocks in a subchannel, if they are a whole number."""
        return lte.blocks_in(self.subchannel_bandwidth_mhz)

    def nonstandard(self) -> str | None:
        return lte.nonstandard(self.subchannels, self.subchannel_bandwidth_mhz, self.contiguous)

    def unfit_for_packets(self) -> str | None:
        """Why its runs have no transport blocks, or None if they do."""
        if not self.contiguous:
            return "is not contiguous"
        if self.blocks is None:
            return f"has subchannels of {self.subchannel_bandwidth_mhz:g} MHz, not a multiple of {BLOCK_MHZ}"
        if self.blocks < LEAST_BLOCKS:
            return f"has fewer than {LEAST_BLOCKS} resource blocks in a subchannel"
        if self.blocks * self.subchannels > MOST_BLOCKS:
            return f"has more than {MOST_BLOCKS} resource blocks in all"
        return None


class SolverSettings(Input):
    """What to optimise, and for how long."""

    time_limit_ms: Annotated[float, Field(gt=0, le=86_400_000), NUMBER] | None = Field(
        None,
        description="Covers the whole solve. Default: 10 s; in a cell 80% of the period, and more for a "
        "stepped one with over 2,000 packets or rates.",
    )
    admission: Literal["best_effort", "strict"] = Field(
        "best_effort", description="`strict` denies everyone unless every band can be met."
    )
    formulation: Literal["relaxed", "exact", "relaxed_quadratic"] = Field(
        "relaxed", description="The other two are the paper's equations 5 and 6 as printed: slow, and strict."
    )
    objective: Literal["sum_rate", "reliability"] = Field(
        "sum_rate", description="`reliability` minimises the receptions expected to be lost, by position."
    )
    engine: Literal["cpsat", "auto"] | None = optional(
        "`cpsat` calls CP-SAT in every window, and `auto` only where it can still prove or gain something. "
        "Default: `cpsat` under `sum_rate`, and `auto` under `reliability`."
    )
    seed: Annotated[int, Field(ge=0, le=2**31 - 1), NUMBER] = 0
    change_price: Annotated[float, Field(ge=0, le=1e6), NUMBER] | None = Field(
        None,
        exclude_if=absent,
        description="In a cell: what moving a vehicle must gain. In Mbps under `sum_rate`, with default 0; "
        "in expected receptions under `reliability`, with a default that follows the density.",
    )
    repeats: StrictBool = Field(
        False, exclude_if=not_, description="Under `reliability`: send a packet twice where that loses less."
    )

    @model_validator(mode="before")
    @classmethod
    def _printed_models_are_strict(cls, data: Any) -> Any:
        if isinstance(data, dict) and data.get("formulation") in ("exact", "relaxed_quadratic"):
            return {"admission": "strict"} | data
        return data

    @model_validator(mode="after")
    def _formulation_can_do_it(self) -> Self:
        if self.formulation != "relaxed" and (self.admission, self.objective) != ("strict", "sum_rate"):
            raise ValueError(
                f"formulation {self.formulation!r} is the paper's model, which has only admission 'strict' "
                "and objective 'sum_rate'; set those, or use formulation 'relaxed'"
            )
        if self.formulation != "relaxed" and self.change_price:
            raise ValueError(
                f"formulation {self.formulation!r} is the paper's model, which has no change_price; "
                "leave that out, or use formulation 'relaxed'"
            )
        if self.repeats and self.objective != "reliability":
            raise ValueError(
                "repeats are weighed by the receptions that they save; set objective to 'reliability', "
                "or leave repeats out"
            )
        return self

    @property
    def always_cpsat(self) -> bool:
        return self.engine == "cpsat" if self.engine else self.objective == "sum_rate"


class Settings(Input):
    """What a problem and a cell have in common."""

    pool: Annotated[Pool, BeforeValidator(lambda pool: pool, json_schema_input_type=Pool | PoolName)] = Field(
        Pool(), description="`lte_10mhz` is 100 subframes of 5 subchannels of 10 blocks; `lte_20mhz` has 10."
    )
    tolerance_mbps: Tolerance = Field(0.8, description="ε: a vehicle's band is its rate ± this.")
    cluster_range_m: Annotated[
        float,
        Field(ge=0.001, le=1e6, description="Vehicles without clusters share one within this distance."),
        NUMBER,
    ] = 150.0
    solver: SolverSettings = SolverSettings()
    # Left out while it has its default, as is `change_price`: version 0.1 refuses a setting that it lacks.
    radio: RadioSettings = Field(RadioSettings(), exclude_if=RadioSettings().__eq__)
    plane_origin: PlaneOrigin | None = Field(
        None, exclude_if=absent, description="For positions in degrees. Default: the first of them."
    )
    sites: Sites = Field(
        None, exclude_if=absent, description="eNodeBs that share out the vehicles: a list of them, or a grid."
    )

    @model_validator(mode="before")
    @classmethod
    def _named_pool_fills_a_short_period(cls, data: Any) -> Any:
        if isinstance(data, dict) and isinstance(data.get("pool"), str) and data["pool"] in NAMED_POOLS:
            pool, period_ms = NAMED_POOLS[data["pool"]], data.get("period_ms")
            if isinstance(period_ms, Real) and 1 <= float(period_ms) < pool["subframes"]:
                return data | {"pool": pool | {"subframes": int(float(period_ms))}}
        return data

    @model_validator(mode="after")
    def _parts_agree(self) -> Self:
        if self.pool.subframes * lte.SUBFRAME_MS > self.window_ms:
            raise ValueError(
                f"pool.subframes ({self.pool.subframes}) last 1 ms each and do not fit in period_ms "
                f"({self.window_ms}); use fewer subframes or a longer period"
            )
        if self.solver.repeats and (refusal := self.refusal_of_packets()):
            raise ValueError(f"solver.repeats is for packets, but {refusal} without repeats")
        if self.sites and self.solver.formulation != "relaxed":
            raise ValueError(
                f"formulation {self.solver.formulation!r} is the paper's model, which has one eNodeB; "
                "leave sites out, or use formulation 'relaxed'"
            )
        if self.plane_origin and self._first_site and self._first_site.position_m:
            raise ValueError("plane_origin is for degrees, but the sites are in metres; leave it out")
        return self

    @property
    def window_ms(self) -> int:
        """The length of a window. A problem need not state it."""
        return vars(self).get("period_ms") or max(PERIOD_MS, self.pool.subframes * lte.SUBFRAME_MS)

    @property
    def origin_deg(self) -> tuple[float, float] | None:
        """The latitude and longitude of the plane's origin, if the settings fix one."""
        origin = self.plane_origin or self._first_site
        if origin is None or origin.latitude_deg is None or origin.longitude_deg is None:
            return None
        return origin.latitude_deg, origin.longitude_deg

    @property
    def _first_site(self) -> Site | None:
        return self.sites[0] if isinstance(self.sites, tuple) else None

    def around(self, origin: PlaneOrigin | None) -> Self:
        """The settings with this origin, unless they have a `plane_origin`, or sites in metres."""
        own = self.plane_origin or (self._first_site and self._first_site.position_m)
        return self.model_copy(update={"plane_origin": origin}) if origin and not own else self

    def refusal_of_positions(self) -> tuple[str, str] | None:
        """The field in which a report cannot give its position, and why."""
        if self.origin_deg:
            return (
                "position_m",
                "is in metres, but the settings are in degrees; give latitude_deg and longitude_deg",
            )
        if self._first_site:
            return "latitude_deg", "is in degrees, but the sites are in metres; give both the same way"
        return None

    def refusal_of_packets(self) -> str | None:
        """Why a report cannot have `packet_bytes`, or None if it can."""
        if cause := self.pool.unfit_for_packets():
            return (
                f"packets need a contiguous pool of whole resource blocks, and this pool {cause}; "
                'set "pool" to "lte_10mhz" or "lte_20mhz", or report rate_mbps'
            )
        if self.solver.formulation != "relaxed":
            return (
                f"formulation {self.solver.formulation!r} is the paper's model, which has no packets; "
                "use formulation 'relaxed', or report rate_mbps"
            )
        return None

    @property
    def time_limit_ms(self) -> float:
        return self.solver.time_limit_ms or LONE_TIME_LIMIT_MS


class CellSettings(Settings):
    """The settings of a cell. Everything has a default."""

    clock: Literal["realtime", "stepped"] = Field(
        "realtime", description="`stepped` runs a window only when asked, and deterministically."
    )
    period_ms: PeriodMs = Field(PERIOD_MS, description="The length of a window.")
    origin_ms: ClockMs = Field(0, exclude_if=not_, description="When a stepped cell's first window begins.")
    report_ttl_ms: Annotated[
        float, Field(gt=0, le=1e12, description="A vehicle that is silent this long is detached."), NUMBER
    ] = 1000.0

    @model_validator(mode="after")
    def _origin_is_simulated(self) -> Self:
        if self.origin_ms and self.clock != "stepped":
            raise ValueError(
                "a real-time cell's clock is Unix time; leave origin_ms out, or use clock 'stepped'"
            )
        return self

    @property
    def time_limit_ms(self) -> float:
        return self.solver.time_limit_ms or SHARE_OF_PERIOD * self.period_ms

    def limit_ms_for(self, rows: int) -> float:
        """The time limit of a window with so many packets or rates. Only a stepped cell's default grows."""
        if self.solver.time_limit_ms or self.clock != "stepped":
            return self.time_limit_ms
        # In one solve under `reliability`, each newcomer is weighed against all the others.
        power = 2 if self.solver.objective == "reliability" and not self.sites else 1
        grown_ms = SHARE_OF_PERIOD * PERIOD_MS * (rows / ROWS_IN_A_PERIOD) ** power
        return (
            max(self.time_limit_ms, min(grown_ms, _MOST_GROWN_MS))
            if rows > ROWS_IN_A_PERIOD
            else self.time_limit_ms
        )
