"""The keys of problem files, and messages for those that are wrong."""

import re
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Annotated, Any, Literal, TypeVar, get_args

from pydantic import (
    BaseModel,
    BeforeValidator,
    ConfigDict,
    Field,
    InstanceOf,
    ValidationError,
    WrapValidator,
    model_validator,
)
from pydantic_core import PydanticCustomError

from wdnopt.errors import InputError
from wdnopt.files.display_units import UnitsName
from wdnopt.files.frames import Frame, frame_of, is_frame
from wdnopt.problems.reading.key_hints import key_hint
from wdnopt.problems.reading.unit_keys import TwoKeysError, as_given, in_si

Id = Annotated[str, BeforeValidator(lambda value: str(value) if type(value) is int else value)]
Number = Annotated[float, Field(allow_inf_nan=False, strict=True)]
Positive = Annotated[Number, Field(gt=0)]
Switch = Annotated[bool, Field(strict=True)]


def _from_pandas(data: Any, key: str) -> Frame | list[Any]:
    """A series is a table under a key that wants figures by id. Otherwise it is a list, or a mask over its index."""
    if data.ndim == 2 or key in ("nodes", "catalogue", "replace", "duplicate", "clean"):
        return frame_of(data, key)
    if data.dtype.kind == "b":
        return list(data.index[data.fillna(False)])
    are_flows = "flow" in str(data.name).casefold() or (data.dtype.kind in "if" and data.index.dtype.kind not in "iu")
    return frame_of(data, key) if key == "hydrants" and are_flows else list(data)


class Spec(BaseModel):
    """A table of keys. Those that end in a unit may be given in another, and hold SI once they are read."""

    model_config = ConfigDict(extra="forbid", frozen=True)

    @model_validator(mode="before")
    @classmethod
    def _converted(cls, values: Any) -> Any:
        if not isinstance(values, Mapping):
            return values
        frames = {key: _from_pandas(value, key) for key, value in values.items() if is_frame(value)}
        try:
            return in_si({**values, **frames}, cls.model_fields)
        except TwoKeysError as error:
            raise PydanticCustomError("two_keys", "{cause}", {"cause": str(error)}) from None


class StudySpec(Spec):
    """The keys that all kinds of problem file have."""

    network: Any
    encoding: str | None = None
    title: str | None = None
    currency: Annotated[str, Field(max_length=20)] | None = None
    units: Annotated[UnitsName, BeforeValidator(lambda name: name.upper() if isinstance(name, str) else name)] = "SI"


def _either(forms: str) -> WrapValidator:
    """For a key that takes several forms: name them all, where pydantic would complain of each in turn."""

    def validate(value: Any, handler: Callable[[Any], Any]) -> Any:
        try:
            return handler(value)
        except ValidationError as failure:
            if isinstance(value, list) and any(len(error["loc"]) > 1 for error in failure.errors()):
                raise  # the form is right, and the error points to the item that is not
            raise PydanticCustomError("form", "Give {forms}", {"forms": forms}) from None

    return WrapValidator(validate)


class TagSpec(Spec):
    """The elements that have a tag, or one of several, under [TAGS] in the network's file."""

    tag: Id | list[Id]


_LISTS = 'a list of ids, the path of a table, or { tag = "..." }'
AnyTable = Path | InstanceOf[Frame]
NodeTable = Annotated[AnyTable, _either("the path of a table")]
PipeList = Annotated[list[Id] | AnyTable | TagSpec, _either(_LISTS)]
Prices = Annotated[AnyTable | list[Any], _either("the path of a table, or a list of rows")]
Time = Annotated[Annotated[Number, Field(ge=0)] | str, _either('hours from the start (7.5 or "7:30"), or "peak"')]
Hydrants = Annotated[
    Literal["junctions", "consumers"] | list[Id] | AnyTable | TagSpec | dict[Id, Positive],
    _either(f'"junctions", "consumers", flows above zero by id, {_LISTS}'),
]
NamedLevel = Literal["lowest", "highest"]
LevelsByTank = Annotated[dict[Id, Number | NamedLevel], _either('a level, "lowest" or "highest" for each tank, by id')]
TankLevelsSpec = Annotated[
    NamedLevel | dict[Id, Number | NamedLevel], _either('"lowest", "highest", or levels by tank such as { T1 = 2.5 }')
]


class CaseLimitsSpec(Spec):
    min_pressure_m: Number | None = None
    min_pressure_elsewhere_m: Number | None = None
    max_pressure_m: Number | None = None
    max_velocity_m_s: Positive | None = None
    max_head_loss_m_km: Positive | None = None
    pressure_at: Literal["junctions", "consumers"] | None = None
    nodes: NodeTable | None = None


class LimitsSpec(CaseLimitsSpec):
    min_pressure_m: Number


class SizingLimitsSpec(LimitsSpec):
    self_cleansing_velocity_m_s: Annotated[Number, Field(ge=0)] | None = None
    max_pump_starts_per_day: Annotated[int, Field(ge=1, strict=True)] | None = None


class TanksSpec(Spec):
    recover: Switch = False
    end_level_m: dict[Id, Number] = {}
    min_level_m: dict[Id, Number] = {}


class ResilienceSpec(Spec):
    index: Literal["network", "todini"] = "network"
    at_least: Annotated[Number, Field(ge=0, lt=1)] = 0.0


class PipesSpec(Spec):
    size: PipeList | None = None
    keep: PipeList = []
    optional: PipeList | None = None


class GroupSpec(Spec):
    name: str = ""
    pipes: PipeList
    catalogue: Prices | None = None
    same_size: bool = False


class ExistingSpec(Spec):
    name: str = ""
    pipes: Annotated[Literal["all"] | list[Id] | AnyTable | TagSpec, _either(f'"all", {_LISTS}')]
    replace: Prices | None = None
    duplicate: Prices | None = None
    clean: Prices | None = None
    must_treat: Switch = False
    same_size: Switch = False


class BuildableSpec(Spec):
    one_size_between_branches: Switch = False
    taper: Switch = False
    max_sizes: Annotated[int, Field(ge=1, strict=True)] | None = None
    cost_per_site: Annotated[Number, Field(ge=0)] = 0.0


class EnergySpec(Spec):
    price_per_kwh: Positive | None = None
    years: Annotated[int, Field(ge=1, le=1000, strict=True)]
    discount_rate: Annotated[Number, Field(gt=-0.2)]


class PumpSpec(Spec):
    pump: Id
    catalogue: Prices


class CaseSpec(Spec):
    time: Time = 0.0
    demand_factor: Annotated[Number, Field(ge=0)] = 1.0
    closed: list[Id] = []
    tank_levels: TankLevelsSpec | None = None
    tank_levels_m: LevelsByTank | None = None  # as a table under `tank_levels`, but with its unit in the key
    limits: CaseLimitsSpec = CaseLimitsSpec()


class LoadCaseSpec(CaseSpec):
    name: str = Field(min_length=1)
    extra_demand_l_s: dict[Id, Annotated[Number, Field(ge=0)]] = {}


class FireFlowSpec(CaseSpec):
    name: str = ""
    hydrants: Hydrants | None = None
    hydrants_l_s: dict[Id, Positive] | None = None  # as flows by id under `hydrants`, but with their unit in the key
    flow_l_s: Positive | None = None


class SizingSpec(StudySpec):
    catalogue: Prices | None = None
    demand_factor: Annotated[Number, Field(ge=0.01, le=100)] = 1.0
    limits: SizingLimitsSpec
    tanks: TanksSpec = TanksSpec()
    resilience: ResilienceSpec | None = None
    pipes: PipesSpec = PipesSpec()
    groups: list[GroupSpec] = []
    existing: list[ExistingSpec] = []
    buildable: BuildableSpec = BuildableSpec()
    energy: EnergySpec | None = None
    pumps: list[PumpSpec] = []
    load_cases: list[LoadCaseSpec] = []
    fire_flow: list[FireFlowSpec] = []


AnySpec = TypeVar("AnySpec", bound=Spec)


def validated(kind: type[AnySpec], values: Mapping[str, Any], name: str) -> AnySpec:
    """Check the values against the spec. An unknown key is reported first: it often explains a missing one."""
    try:
        return kind.model_validate(values)
    except ValidationError as failure:
        error = min(failure.errors(), key=lambda error: (error["type"] != "extra_forbidden", -len(error["loc"])))
    keys = [
        key for key in error["loc"] if isinstance(key, int) or not re.search(r"\[|^(constrained-)?(float|str)$", key)
    ]
    written, value = as_given(values, keys)
    place = "".join(f"[{key + 1}]" if isinstance(key, int) else f".{key}" for key in written).lstrip(".")
    if error["type"] == "two_keys":
        raise InputError(f"{name}, {place}: {error['msg']}." if place else f"{name}: {error['msg']}.")
    if error["type"] == "extra_forbidden":
        known = [field.alias or key for key, field in _spec_at(kind, keys[:-1]).model_fields.items()]
        hint = key_hint(str(keys[-1]), error["input"], known)
        raise InputError(f'{name}: unknown key "{place}".{hint}')
    if error["type"] == "missing":
        raise InputError(f'{name}: the key "{place}" is missing. Add it.')
    if error["type"] == "list_type" and isinstance(error["input"], dict) and len(keys) == 1:
        raise InputError(f"{name}: {place} is a single table, and must be a list of them. Write [[{place}]].")
    value = error["input"] if written == keys else value
    shown = "a data frame" if isinstance(value, Frame) else repr(value)
    raise InputError(f"{name}: {place} is {shown}. {error['msg']}.")


def _spec_at(kind: type[Spec], keys: list[int | str]) -> type[Spec]:
    for key in keys:
        if isinstance(key, str):
            annotation = kind.model_fields[key].annotation
            kind = next(c for c in (*get_args(annotation), annotation) if isinstance(c, type) and issubclass(c, Spec))
    return kind
