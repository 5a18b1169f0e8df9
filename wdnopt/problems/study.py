"""What a report says of a problem besides its answer. The rows are stored in results, so new fields need defaults."""

from dataclasses import dataclass

from wdnopt.files.display_units import SI, DisplayUnits


@dataclass(frozen=True)
class Criterion:
    subject: str
    rule: str  # a sentence, in the study's units


@dataclass(frozen=True)
class InputRow:
    """A file, or a model or data frame that was given in its place. Their checksum is that of their text."""

    role: str
    name: str
    sha256: str


@dataclass(frozen=True)
class PriceRow:
    """A row of a price list. Its roughness is as in the schedule, and None where each pipe keeps its own."""

    price_list: str
    material: str | None
    diameter_mm: float
    cost_per_m: float
    roughness: float | None = None
    max_velocity_m_s: float | None = None
    max_head_loss_m_km: float | None = None
    description: str | None = None
    size_mm: float | None = None  # the outer or else the nominal diameter
    pressure_class: str | None = None
    rating_m: float | None = None


@dataclass(frozen=True)
class Study:
    title: str | None = None
    currency: str | None = None
    units: DisplayUnits = SI
    criteria: tuple[Criterion, ...] = ()
    inputs: tuple[InputRow, ...] = ()
    prices: tuple[PriceRow, ...] = ()
