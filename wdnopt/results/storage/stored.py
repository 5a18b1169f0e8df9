"""Opens stored results."""

import contextlib
import json
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path

from pydantic import TypeAdapter, ValidationError

from wdnopt.errors import InputError
from wdnopt.files.inp import InpFile
from wdnopt.files.text import read_text
from wdnopt.results.result import CERTIFICATE_FILE, FORMAT_VERSION, Result


def is_stored_result(path: Path) -> bool:
    return path.is_dir() or path.suffix == ".json"


def read_stored(path: Path, types: Mapping[str, type[Result]]) -> Result:
    """`path` is a result folder, or its result.json. `types` gives the class for each value of its key "problem"."""
    path = path / "result.json" if path.is_dir() else path
    remedy = "Give a folder that wdnopt wrote."
    try:
        values = json.loads(read_text(path))
    except json.JSONDecodeError as error:
        raise InputError(f"{path}, line {error.lineno}: not valid JSON ({error.msg}). {remedy}") from None
    if not isinstance(values, dict) or type(values.get("format_version")) is not int:
        raise InputError(f"{path}: has no format_version. {remedy}")
    if values["format_version"] > FORMAT_VERSION:
        raise InputError(f"{path}: has format {values['format_version']}, from a later release. Upgrade wdnopt.")
    if (kind := types.get(str(values.get("problem")))) is None:
        raise InputError(f'{path}: "problem" is not one of {", ".join(types)}. {remedy}')
    try:
        result = TypeAdapter(kind).validate_python(values)
    except ValidationError as failure:
        first = failure.errors()[0]
        raise InputError(f"{path}, {'.'.join(map(str, first['loc']))}: {first['msg']}. {remedy}") from None
    if damage := result._damage():
        raise InputError(f"{path}: {damage}, so it has been edited or damaged. {remedy}")
    files = [file for pattern in kind.FILES if pattern.endswith(".inp") for file in sorted(path.parent.glob(pattern))]
    doubts = [f"Do not rely on this result: {fault}." for fault in result._contradictions()]
    certificate = None
    if result._is_certified():
        with contextlib.suppress(OSError):  # the design is still good, and `verify` says what is missing
            certificate = (path.parent / CERTIFICATE_FILE).read_bytes()
    return replace(
        result,
        verification=result.verification and replace(result.verification, _units=result.units),
        warnings=tuple(dict.fromkeys((*doubts, *result.warnings))),
        _certificate=certificate,
        _files={file.relative_to(path.parent).as_posix(): InpFile.read(file, result.encoding) for file in files},
    )
