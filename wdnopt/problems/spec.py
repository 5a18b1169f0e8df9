"""The keys of problem files, and messages for those that are wrong."""

import re
import tomllib
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Annotated, Any, Literal, TypeVar, get_args

from pydantic import BaseModel, BeforeValidator, ConfigDict, Field, ValidationError

from wdnopt.errors import InputError
from wdnopt.files.text import read_text
from wdnopt.problems.key_hints import key_hint

Id = Annotated[str, BeforeValidator(lambda value: str(value) if type(value) is int else value)]
Number = Annotated[float, Field(allow_inf_nan=False, strict=True)]
Positive = Annotated[Number, Field(gt=0)]
PipeList = list[Id]


class Spec(BaseModel):
    model_config = ConfigDict(extra="forbid", frozen=True)


class CatalogueRowSpec(Spec):
    diameter_mm: Number
    cost_per_m: Number
    roughness: Number | None = None
    name: Id = ""
    max_velocity_m_s: Positive | None = None
    max_head_loss_m_km: Positive | None = None


class CaseLimitsSpec(Spec):
    min_pressure_m: Number | None = None
    min_pressure_elsewhere_m: Number | None = None
    max_pressure_m: Number | None = None
    max_velocity_m_s: Positive | None = None
    max_head_loss_m_km: Positive | None = None
    pressure_at: Literal["junctions", "consumers"] | None = None
    nodes: Path | None = None


class LimitsSpec(CaseLimitsSpec):
    min_pressure_m: Number


class TanksSpec(Spec):
    recover: Annotated[bool, Field(strict=True)] = False
    end_level_m: dict[Id, Number] = {}
    min_level_m: dict[Id, Number] = {}


class ResilienceSpec(Spec):
    index: Literal["network", "todini"] = "network"
    at_least: Annotated[Number, Field(ge=0, lt=1)] = 0.0


class PipesSpec(Spec):
    size: list[Id] | None = None
    keep: list[Id] = []
    optional: list[Id] | None = None


class GroupSpec(Spec):
    name: str = ""
    pipes: list[Id] = Field(min_length=1)
    catalogue: Path | list[Any] | None = None
    same_size: bool = False


class ExistingSpec(Spec):
    name: str = ""
    pipes: PipeList | Literal["all"]
    replace: Path | list[Any] | None = None
    duplicate: Path | list[Any] | None = None
    clean: Path | list[Any] | None = None


class CaseSpec(Spec):
    time: Annotated[Number, Field(ge=0)] | str = 0.0
    demand_factor: Positive = 1.0
    closed: list[Id] = []
    limits: CaseLimitsSpec = CaseLimitsSpec()


class LoadCaseSpec(CaseSpec):
    name: str = Field(min_length=1)
    extra_demand_l_s: dict[Id, Annotated[Number, Field(ge=0)]] = {}


class FireFlowSpec(CaseSpec):
    name: str = ""
    hydrants: list[Id] | Literal["junctions", "consumers"]
    flow_l_s: Positive | None = None


class SizingSpec(Spec):
    network: Any
    encoding: str | None = None
    catalogue: Path | list[Any] | None = None
    limits: LimitsSpec
    tanks: TanksSpec = TanksSpec()
    resilience: ResilienceSpec | None = None
    pipes: PipesSpec = PipesSpec()
    groups: list[GroupSpec] = []
    existing: list[ExistingSpec] = []
    load_cases: list[LoadCaseSpec] = []
    fire_flow: list[FireFlowSpec] = []


AnySpec = TypeVar("AnySpec", bound=Spec)


def read_toml(path: Path) -> dict[str, Any]:
    text = re.sub(r"\r+\n?", "\n", read_text(path))
    try:
        return tomllib.loads(text)
    except tomllib.TOMLDecodeError as error:
        line = re.search(r"at line (\d+)", str(error))
        if line and "\\" in text.split("\n")[int(line[1]) - 1]:
            raise InputError(
                f"{path}: not valid TOML: {error}. Between double quotes a backslash starts an escape. "
                "Write paths with forward slashes."
            ) from None
        raise InputError(
            f"{path}: not valid TOML: {error}. Put text in straight quotes, write decimals with a point, "
            "and paths with forward slashes."
        ) from None


def input_files(path: Path | None, named: Iterable[Any]) -> tuple[Path, ...]:
    """The problem file, and those of its values that name files."""
    folder = path.parent if path else Path()
    files = [folder / file for file in named if isinstance(file, str | Path)] + ([path] if path else [])
    return tuple(file.resolve() for file in files)


def validated(kind: type[AnySpec], values: Mapping[str, Any], name: str) -> AnySpec:
    """Check the values against the spec. An unknown key is reported first: it often explains a missing one."""
    try:
        return kind.model_validate(values)
    except ValidationError as failure:
        error = min(failure.errors(), key=lambda error: (error["type"] != "extra_forbidden", -len(error["loc"])))
    keys = [
        key for key in error["loc"] if isinstance(key, int) or not re.search(r"\[|^(constrained-)?(float|str)$", key)
    ]
    place = "".join(f"[{key + 1}]" if isinstance(key, int) else f".{key}" for key in keys).lstrip(".")
    if error["type"] == "extra_forbidden":
        known = [field.alias or key for key, field in _spec_at(kind, keys[:-1]).model_fields.items()]
        hint = key_hint(str(keys[-1]), error["input"], known)
        raise InputError(f'{name}: unknown key "{place}".{hint}')
    if error["type"] == "missing":
        raise InputError(f'{name}: the key "{place}" is missing. Add it.')
    raise InputError(f"{name}: {place} is {error['input']!r}. {error['msg']}.")


def _spec_at(kind: type[Spec], keys: list[int | str]) -> type[Spec]:
    for key in keys:
        if isinstance(key, str):
            annotation = kind.model_fields[key].annotation
            kind = next(c for c in (*get_args(annotation), annotation) if isinstance(c, type) and issubclass(c, Spec))
    return kind
