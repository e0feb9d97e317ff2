"""The settings of a problem and of a cell."""

from typing import Annotated, Any, Literal, Self

from pydantic import Field, StrictBool, model_validator

from mode3.model.fields import NUMBER, Input

MAX_FREE_SUBCHANNELS = 8  # 255 subsets a subframe
MAX_SUBCHANNELS = 20  # the largest numSubchannel of TS 36.331
LONE_TIME_LIMIT_MS = 10_000.0
SHARE_OF_PERIOD = 0.8

Tolerance = Annotated[float, Field(ge=0, le=10_000), NUMBER]


class Pool(Input):
    """The resources to share out: L subframes of K subchannels."""

    subframes: Annotated[int, Field(ge=1, le=1000, description="L."), NUMBER] = 16
    subchannels: Annotated[
        int, Field(ge=1, le=MAX_SUBCHANNELS, description="K; above 8 only with `contiguous`."), NUMBER
    ] = 4
    subchannel_bandwidth_mhz: Annotated[float, Field(ge=0.001, le=100, description="B."), NUMBER] = 1.26
    contiguous: StrictBool = Field(False, description="Grant only runs of adjacent subchannels, as LTE does.")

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


class SolverSettings(Input):
    """What to optimise, and for how long."""

    time_limit_ms: Annotated[float, Field(gt=0, le=86_400_000), NUMBER] | None = Field(
        None, description="Covers the whole solve. Default: 80% of the period in a cell, else 10 s."
    )
    admission: Literal["best_effort", "strict"] = Field(
        "best_effort", description="`strict` denies everyone unless every band can be met."
    )
    formulation: Literal["relaxed", "exact", "relaxed_quadratic"] = Field(
        "relaxed", description="The other two are the paper's equations 5 and 6 as printed: slow, and strict."
    )
    objective: Literal["sum_rate", "reliability"] = Field(
        "sum_rate", description="`reliability` keeps the users of a resource far apart, by their positions."
    )
    seed: Annotated[int, Field(ge=0, le=2**31 - 1), NUMBER] = 0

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
        return self


class Settings(Input):
    """What a problem and a cell have in common."""

    pool: Pool = Pool()
    tolerance_mbps: Tolerance = Field(0.8, description="ε: a vehicle's band is its rate ± this.")
    cluster_range_m: Annotated[
        float,
        Field(ge=0.001, le=1e6, description="Vehicles without clusters share one within this distance."),
        NUMBER,
    ] = 150.0
    solver: SolverSettings = SolverSettings()

    @property
    def time_limit_ms(self) -> float:
        return self.solver.time_limit_ms or LONE_TIME_LIMIT_MS


class CellSettings(Settings):
    """The settings of a cell. Everything has a default."""

    clock: Literal["realtime", "stepped"] = Field(
        "realtime", description="`stepped` runs a window only when asked, and deterministically."
    )
    period_ms: Annotated[int, Field(ge=10, le=60_000, description="The length of a window."), NUMBER] = 100
    report_ttl_ms: Annotated[
        float, Field(gt=0, le=1e12, description="A vehicle that is silent this long is detached."), NUMBER
    ] = 1000.0

    @model_validator(mode="after")
    def _pool_fits_period(self) -> Self:
        if self.pool.subframes > self.period_ms:
            raise ValueError(
                f"pool.subframes ({self.pool.subframes}) last 1 ms each and do not fit in period_ms "
                f"({self.period_ms}); use fewer subframes or a longer period"
            )
        return self

    @property
    def time_limit_ms(self) -> float:
        return self.solver.time_limit_ms or SHARE_OF_PERIOD * self.period_ms
