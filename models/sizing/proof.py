"""All that `certificate.npz` holds of a sizing bound: a Lagrangian's leaves, the tree's steps, or an enumeration.

The file is a numpy archive with a JSON header. Nothing here needs a solver or a compiler.
"""

import io
import json
import zipfile
import zlib
from dataclasses import dataclass
from tokenize import TokenError
from typing import Any

import numpy as np

from wdnopt.models.sizing.lagrangian.statement.certificate import MOST_BYTES, Certificate
from wdnopt.models.sizing.lagrangian.statement.fixed_ranges import FixedRanges
from wdnopt.models.sizing.tree.steps import Cut, Step

_FORMAT = 2  # format 1 is a part of it: a Lagrangian alone, with fewer kinds of period, multiplier and split
_STEP_ARRAYS = {"duals": np.float64, "ranges": np.float32, "allowed": np.bool_}
# What numpy, zipfile and json raise for bytes that are not what they should be.
_DAMAGE = (ValueError, LookupError, TypeError, AttributeError, ArithmeticError, RuntimeError, MemoryError)
_BROKEN_ARCHIVE = (OSError, EOFError, SyntaxError, TokenError, zipfile.BadZipFile, zlib.error)


@dataclass(frozen=True)
class Enumeration:
    """Says that designs were judged in order of cost. Nothing need be kept of that, since it can be done again."""


@dataclass(frozen=True, eq=False)
class Proof:
    problem: str  # the fingerprint of the equations
    bound: float
    lagrangian: Certificate | None
    fixed: FixedRanges | None = None  # by the Lagrangian's root, before the tree began
    steps: tuple[Step, ...] = ()
    is_enumerated: bool = False

    @classmethod
    def of(cls, lagrangian: Certificate) -> "Proof":
        return cls(lagrangian.problem, lagrangian.bound, lagrangian)

    @property
    def is_of_exact_method(self) -> bool:
        return bool(self.steps) or self.is_enumerated or self.fixed is not None

    def to_bytes(self) -> bytes:
        header, arrays = ({}, {}) if self.lagrangian is None else self.lagrangian.contents()
        header |= {"format": _FORMAT, "problem": self.problem}
        if self.is_of_exact_method:
            steps = [[*step[:4], *(getattr(step, name).size for name in _STEP_ARRAYS)] for step in self.steps]
            header |= {"bound": self.bound, "steps": steps, "is_enumerated": self.is_enumerated}
            for name, kind in _STEP_ARRAYS.items():
                arrays[f"step_{name}"] = np.concatenate(
                    [np.zeros(0, kind), *(getattr(step, name) for step in self.steps)]
                )
            arrays["step_allowed"] = np.packbits(arrays["step_allowed"])
        if self.fixed is not None:
            arrays |= {f"fixed_{name}": values for name, values in self.fixed._asdict().items()}
        arrays["header"] = np.frombuffer(json.dumps(header).encode(), dtype=np.uint8)
        np.savez(data := io.BytesIO(), **arrays)  # type: ignore[arg-type]
        if data.tell() > MOST_BYTES:  # the header comes on top of the numbers
            np.savez_compressed(data := io.BytesIO(), **arrays)  # type: ignore[arg-type]
        return data.getvalue()

    @classmethod
    def from_bytes(cls, data: bytes) -> "Proof":
        """Raises ValueError, with the cause, for anything but a proof in a format that this release knows."""
        try:
            arrays = dict(np.load(io.BytesIO(data), allow_pickle=False))
            header = json.loads(arrays["header"].tobytes())
            if header["format"] in (1, _FORMAT):
                return cls._from_contents(header, arrays)
        except _DAMAGE + _BROKEN_ARCHIVE:
            raise ValueError("it is damaged") from None
        raise ValueError("it is from a later release")

    @classmethod
    def _from_contents(cls, header: dict[str, Any], arrays: dict[str, np.ndarray]) -> "Proof":
        if "steps" not in header:
            return cls.of(Certificate.from_contents(header, arrays))
        lagrangian = Certificate.from_contents(header, arrays) if "leaves" in header else None
        fixed = None
        if "fixed_allowed" in arrays:
            allowed, flow, head = (arrays[f"fixed_{name}"] for name in FixedRanges._fields)
            fixed = FixedRanges(allowed.astype(bool), flow.astype(float), head.astype(float))
        steps = _steps_in(header["steps"], arrays | {"step_allowed": np.unpackbits(arrays["step_allowed"])})
        return cls(
            str(header["problem"]), float(header["bound"]), lagrangian, fixed, steps, bool(header["is_enumerated"])
        )


def _steps_in(rows: list[list], arrays: dict[str, np.ndarray]) -> tuple[Step, ...]:
    """Each row ends in the sizes of the step's arrays, which are stored end to end."""
    stops = np.array([row[4:] for row in rows], dtype=np.int64).reshape(-1, len(_STEP_ARRAYS)).cumsum(axis=0)
    parts: list[list[np.ndarray]] = [
        np.split(arrays[f"step_{name}"].astype(kind).ravel(), own_stops)
        for (name, kind), own_stops in zip(_STEP_ARRAYS.items(), stops.T, strict=True)
    ]
    steps = []
    for (path, periods, bound, cut, *_), duals, ranges, allowed in zip(rows, *parts, strict=False):
        stated_cut = cut and Cut(bool(cut[0]), int(cut[1]), float(cut[2]))
        steps.append(
            Step(str(path), tuple(map(int, periods)), float(bound), stated_cut or None, duals, ranges, allowed)
        )
    return tuple(steps)
