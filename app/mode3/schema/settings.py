"""The settings of a problem and of a cell."""

from numbers import Real
from operator import not_
from typing import Annotated, Any, Literal, Self

from pydantic import BeforeValidator, Field, StrictBool, model_validator

from mode3.phy.pools import NAMED_POOLS, SINR_MARGIN_DB, PoolName
from mode3.phy.standard import Standard
from mode3.schema.fields import NUMBER, Input, absent, optional
from mode3.schema.place import PlaneOrigin
from mode3.schema.pool import PERIOD_MS as PERIOD_MS
from mode3.schema.pool import Pool as Pool
from mode3.schema.radio import RadioSettings
from mode3.schema.sites import Site, Sites

LONE_TIME_LIMIT_MS = 10_000.0
SHARE_OF_PERIOD = 0.8
ROWS_IN_A_PERIOD = 2000  # that one core keeps up with
_MOST_GROWN_MS = 60_000.0
LONGEST_NOTICE_MS = 10  # the shortest period, so that what was known a window ago has had its notice
LATEST_MS = 4 * 10**12  # Unix time until 2096; a float holds such a time to half a microsecond

Tolerance = Annotated[float, Field(ge=0, le=10_000), NUMBER]

PeriodMs = Annotated[int, Field(ge=10, le=60_000), NUMBER]
ClockMs = Annotated[int, Field(ge=0, le=LATEST_MS), NUMBER]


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
        False, exclude_if=not_, description="Under `reliability`: repeat a packet where that loses less."
    )
    congestion_control: StrictBool = Field(
        False,
        exclude_if=not_,
        description="Under `reliability`: a cell thins out flows where that keeps neighbours informed.",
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
        if self.congestion_control and self.objective != "reliability":
            raise ValueError(
                "congestion control goes by the receptions that are expected; set objective to "
                "'reliability', or leave congestion_control out"
            )
        return self

    @property
    def always_cpsat(self) -> bool:
        return self.engine == "cpsat" if self.engine else self.objective == "sum_rate"


class Settings(Input):
    """What a problem and a cell have in common."""

    pool: Annotated[Pool, BeforeValidator(lambda pool: pool, json_schema_input_type=Pool | PoolName)] = Field(
        Pool(),
        description="`lte_10mhz` is 100 subframes of 5 subchannels of 10 blocks, and `lte_20mhz` has 10. "
        "`nr_20mhz` and `nr_40mhz` have as many, in slots of 0.5 ms.",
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
    notice_ms: Annotated[int, Field(ge=0, le=LONGEST_NOTICE_MS), NUMBER] = Field(
        0, exclude_if=not_, description="No packet is sent sooner after it is first heard of. LTE needs 4."
    )

    @model_validator(mode="before")
    @classmethod
    def _named_pool_fills_a_short_period(cls, data: Any) -> Any:
        if isinstance(data, dict) and isinstance(data.get("pool"), str) and data["pool"] in NAMED_POOLS:
            pool, period_ms = NAMED_POOLS[data["pool"]], data.get("period_ms")
            if isinstance(period_ms, Real) and 1 <= float(period_ms) < pool.get("subframes", 0):
                return data | {"pool": pool | {"subframes": int(float(period_ms))}}
        return data

    @model_validator(mode="after")
    def _parts_agree(self) -> Self:
        if self.pool.standard == "nr":
            vars(self)["pool"] = self.pool.filling(vars(self).get("period_ms"))
        elif self.radio.sinr_margin_db != SINR_MARGIN_DB:
            raise ValueError("radio.sinr_margin_db is for an NR pool, and this one is LTE's; leave it out")
        elif self.pool.subframes > self.window_ms:
            raise ValueError(
                f"pool.subframes ({self.pool.subframes}) last 1 ms each and do not fit in period_ms "
                f"({self.window_ms}); use fewer subframes or a longer period"
            )
        if self.solver.repeats and (refusal := self.refusal_of_packets()):
            raise ValueError(f"solver.repeats is for packets, but {refusal} without repeats")
        for name, instead in (("sites", "one eNodeB"), ("notice_ms", "no times")):
            if getattr(self, name) and self.solver.formulation != "relaxed":
                raise ValueError(
                    f"formulation {self.solver.formulation!r} is the paper's model, which has {instead}; "
                    f"leave {name} out, or use formulation 'relaxed'"
                )
        if self.plane_origin and self._first_site and self._first_site.position_m:
            raise ValueError("plane_origin is for degrees, but the sites are in metres; leave it out")
        return self

    @property
    def window_ms(self) -> int:
        """The length of a window. A problem need not state it."""
        if period_ms := vars(self).get("period_ms"):
            return int(period_ms)
        pool_ms = round(self.pool.subframes * self.pool.phy.slot_ms)
        return pool_ms if self.pool.standard == "nr" else max(PERIOD_MS, pool_ms)

    @property
    def phy(self) -> Standard:
        """The pool's standard, for the radio's receivers."""
        return self.pool.phy.with_margin(self.radio.sinr_margin_db)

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
                'set "pool" to "lte_10mhz", "lte_20mhz", "nr_20mhz" or "nr_40mhz", or report rate_mbps'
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
