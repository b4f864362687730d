"""The keys of a bench file, with their limits."""

from collections.abc import Iterable
from functools import partial
from typing import Annotated, Any, Generic, Literal, TypeVar

from pydantic import (
    AfterValidator,
    BaseModel,
    BeforeValidator,
    ConfigDict,
    Field,
    model_validator,
)

from ...core.records.layout import AXES, Layout, parse_axes
from ...drivers.lab import LabSettings
from ...drivers.slm.settings import HologramSettings

DEFAULT_PIXELS = 512
MOST_PIXELS = 2048

T = TypeVar("T")


def _no_flag(value: Any) -> Any:
    if isinstance(value, bool):
        raise ValueError("a number is needed, not true or false")
    return value


def _for_each(keys: Iterable[str], value: Any) -> Any:
    """Let one value stand for all of a table's keys."""
    is_single = isinstance(value, int | float | str)
    return dict.fromkeys(keys, value) if is_single else value


_both_sides = partial(_for_each, "ab")


def _rising(values: list[float]) -> list[float]:
    if values[0] > values[1]:
        raise ValueError("the lower limit comes first")
    return values


def _with_blur(values: list[float]) -> list[float]:
    if values[2] < 0:
        raise ValueError("the blur, which comes last, cannot be negative")
    return _rising(values)


Number = Annotated[float, BeforeValidator(_no_flag)]
Positive = Annotated[Number, Field(gt=0)]
NonNegative = Annotated[Number, Field(ge=0)]
Share = Annotated[Number, Field(ge=0, le=1)]
Side = Literal["a", "b"]
Axis = Literal["x", "y"]
Axes = Annotated[tuple[str, ...], BeforeValidator(lambda given: parse_axes(given))]
Distribution = Literal["x", "y", "kx", "ky"]
Efficiencies = Annotated[
    list[Annotated[Number, Field(gt=0, le=100)]], Field(min_length=1)
]
Coupling = dict[Distribution, dict[Side, Efficiencies]]
Leakage = Annotated[
    dict[Side, Annotated[Number, Field(ge=0, le=0.2)]], BeforeValidator(_both_sides)
]
DeadTime = Annotated[
    dict[Side, Annotated[Number, Field(ge=0, le=1e5)]], BeforeValidator(_both_sides)
]
Efficiency = Annotated[Number, Field(gt=0, le=1)]
Acceptance = Annotated[Number, Field(ge=0.001, le=1000)]
Limits = Annotated[list[T], Field(min_length=2, max_length=2), AfterValidator(_rising)]
Edges = Annotated[
    list[Annotated[Number, Field(ge=-1e6, le=1e6)]],
    Field(min_length=3, max_length=3),
    AfterValidator(_with_blur),
]
BySide = Annotated[dict[Side, T], BeforeValidator(_both_sides)]
Delays = BySide[Annotated[Number, Field(ge=-1e4, le=1e4)]]
PerBeam = dict[Distribution, dict[Side, Number]]


class Table(BaseModel):
    model_config = ConfigDict(extra="forbid", frozen=True, allow_inf_nan=False)


class _Spread(Table):
    """One number may stand for all of its keys."""

    @model_validator(mode="before")
    @classmethod
    def _spread(cls, value: Any) -> Any:
        return _for_each(cls.model_fields, value)


class PerAxis(_Spread, Generic[T]):
    x: T
    y: T


class SomeAxes(_Spread, Generic[T]):
    x: T | None = None
    y: T | None = None


class SomeDistributions(SomeAxes[T], Generic[T]):
    kx: T | None = None
    ky: T | None = None


class PerSide(Table, Generic[T]):
    a: T
    b: T


class PerDistribution(PerAxis[T], Generic[T]):
    kx: T
    ky: T


class SourceTable(Table):
    coincidence_rate: Annotated[Number, Field(ge=0, le=1e10)] | None = None
    accidental_share: Share | None = None
    pump_power_mw: Annotated[Number, Field(ge=0, le=1e5)] | None = None
    pairs_per_s_per_mw: Annotated[Number, Field(gt=0, le=1e10)] | None = Field(
        None, description="the crystal's brightness"
    )
    detection_efficiency: Efficiency | PerSide[Efficiency] | None = Field(
        None, description="of optics and detector together"
    )
    sigma_px: PerDistribution[Annotated[Number, Field(ge=0.1)]] | None = None
    schmidt_number: PerAxis[Annotated[Number, Field(ge=1)]] | None = None
    pump_sigma_um: PerAxis[Positive] | None = Field(
        None, description="which is half the waist radius"
    )
    crystal_length_mm: Positive = 3.0
    pump_wavelength_nm: Positive = 405.0
    refractive_index: Annotated[Number, Field(ge=1)] = 1.821
    phase_matching: Literal["gaussian", "sinc"] = "gaussian"
    tables: PerDistribution[str] | None = None


class OpticsTable(Table):
    pixels: Annotated[int, Field(ge=2, le=MOST_PIXELS)] | None = None
    pixel_product: SomeAxes[Positive] | None = None
    pixel_product_tolerance: Share = 0.0
    pitch_um: Positive | None = None
    magnification: Positive | None = None
    focal_length_mm: Positive | None = None
    wavelength_nm: Positive = 810.0
    acceptance_rad_per_px: Acceptance | PerSide[Acceptance] | None = None
    fibre_core_um: Positive | None = None
    fibre_lens_mm: Positive | None = None
    cone: Literal["round", "slit"] | None = None
    same_direction: bool = False
    both_ports: bool | None = None
    axes: Axes | None = None

    @property
    def layout(self) -> Layout:
        return Layout(self.axes or AXES, bool(self.both_ports))


class TimingTable(Table):
    mask_change_s: Annotated[Number, Field(ge=0, le=10)] = 0.05
    basis_change_s: Annotated[Number, Field(ge=0, le=600)] = 1.0
    time_tags: bool | None = None
    burst_entries: Annotated[int, Field(ge=24, le=100_000)] | None = None
    mask_upload_s: Annotated[Number, Field(ge=0, le=10)] | None = None
    mask_dark_us: Annotated[int, Field(ge=0, le=100_000)] | None = None


class WindowsTable(Table):
    delay_ns: Annotated[Number, Field(ge=0, le=1e6)] = 20.0
    window_ns: Annotated[Number, Field(ge=0.001, le=1e6)] = 1.0
    gap_ns: Annotated[Number, Field(ge=0, le=1e6)] = 1.5
    background_ns: Annotated[Number, Field(ge=0.001, le=1e6)] = 16.0


class CalibrationTable(Table):
    coupling: Coupling = Field(default_factory=dict)
    leakage: Leakage = Field(default_factory=dict)
    dead_time_ns: DeadTime = Field(default_factory=dict)
    dead_time_least_ns: DeadTime = Field(default_factory=dict)
    guard_ns: Annotated[Number, Field(gt=0, le=1e5)] | None = None
    leakage_most: Leakage = Field(default_factory=dict)
    coupling_tolerance: Share = 0.0
    background_ratio: tuple[Share, Annotated[Number, Field(ge=1, le=2)]] = (1.0, 1.0)
    drift_per_minute: Annotated[Number, Field(ge=0, le=10)] = 0.0
    pixel_product: dict[Axis, Limits[Annotated[Number, Field(gt=0, le=1e3)]]] | None = (
        None
    )
    acceptance_rad_per_px: Acceptance | PerSide[Acceptance] | None = None
    optics: OpticsTable | None = None
    mask_pitch_um: dict[Side, Positive] | None = None
    cone_edges_px: dict[Distribution, dict[Side, Edges]] | None = None
    other_axis_loss: SomeDistributions[Share] | None = None
    pair_loss_ns: Limits[Annotated[Number, Field(ge=-1e5, le=1e5)]] | None = None
    off_port_delay_ns: Delays | None = None
    risk: Share = 0.0
    drift_tolerance: Annotated[Number, Field(ge=0, le=10)] = 0.03
    beam_centre_px: PerBeam = Field(default_factory=dict)
    beam_sigma_px: PerBeam = Field(default_factory=dict)
    warnings: list[str] = Field(default_factory=list)
    runs: dict[str, str] = Field(default_factory=dict)


class FlawsTable(Table):
    coupling: Coupling = Field(default_factory=dict)
    leakage: Leakage = Field(default_factory=dict)
    dead_time_ns: DeadTime = Field(default_factory=dict)
    dark_rate: Annotated[Number, Field(ge=0, le=1e8)] = 0.0
    delay_ns: NonNegative = 20.0
    jitter_ns: Positive = 0.05
    bin_ps: Annotated[Number, Field(ge=32, le=1024)] = 250.0
    settle_s: Annotated[Number, Field(ge=0, le=10)] = 0.0
    beam_offset_px: PerBeam = Field(default_factory=dict)
    drift: Share = 0.0
    drift_period_s: Positive = 3600.0
    dropouts: list[tuple[NonNegative, Positive]] = Field(default_factory=list)
    acceptance_rad_per_px: Acceptance | PerSide[Acceptance] | None = None
    cone_offset_rad_per_px: Annotated[Number, Field(ge=-3, le=3)] | None = None
    cone_softness_rad_per_px: Annotated[Number, Field(ge=0, le=3)] | None = None
    wavefront_rad_per_px2: Annotated[Number, Field(ge=-1, le=1)] | None = None
    stuck_basis: list[Side] | None = None
    stuck_axis: list[Side] | None = None
    stuck_after_s: NonNegative | None = None
    background_slope_per_ns: Annotated[Number, Field(ge=-1, le=1)] | None = None
    background_excess: Annotated[Number, Field(ge=-1, le=10)] | None = None
    afterpulsing: dict[Side, Annotated[Number, Field(ge=0, le=0.5)]] | None = None
    twilight_ns: dict[Side, Annotated[Number, Field(ge=0, le=100)]] | None = None
    pixel_product: dict[Axis, Positive] | None = None
    defocus_mm: PerBeam | None = None
    cone: Literal["round", "slit"] | None = None
    jitter_growth: dict[Side, Annotated[Number, Field(ge=0, le=100)]] | None = None
    delay_growth_ns: dict[Side, Annotated[Number, Field(ge=-100, le=100)]] | None = None
    start_stop: bool | None = None
    warming: dict[Side, Share] | None = None
    warming_time_s: Positive | None = None
    dwell_excess_ms: Annotated[Number, Field(ge=0, le=1000)] | None = None
    ripple: Share | None = None
    ripple_hz: Positive | None = None
    edge_gain: Annotated[Number, Field(ge=-1, le=1)] | None = None
    off_port_efficiency: BySide[Annotated[Number, Field(ge=0, le=10)]] | None = None
    off_port_delay_ns: Delays | None = None
    off_port_dead_time_ns: DeadTime | None = None
    off_port_leakage: Leakage | None = None
    off_port_stray_rate: BySide[Annotated[Number, Field(ge=0, le=1e8)]] | None = None
    off_port_stray_pairs: Annotated[Number, Field(ge=0, le=1e8)] | None = None
    off_port_acceptance_rad_per_px: BySide[Acceptance] | None = None


class BenchFile(Table):
    """A bench with a `source` is simulated; one with a `lab` is real."""

    remark: str = ""
    source: SourceTable | None = None
    optics: OpticsTable = OpticsTable()
    timing: TimingTable = TimingTable()
    windows: WindowsTable = WindowsTable()
    calibration: CalibrationTable = CalibrationTable()
    flaws: FlawsTable | None = None
    slm: HologramSettings | None = None
    lab: LabSettings | None = None
