"""Opens stored results."""

import json
from dataclasses import replace
from pathlib import Path

from pydantic import TypeAdapter, ValidationError

from wdnopt.errors import InputError
from wdnopt.files.inp import InpFile
from wdnopt.files.text import read_text
from wdnopt.reports.control_result import ControlResult
from wdnopt.reports.expansion_result import ExpansionResult
from wdnopt.reports.result import FORMAT_VERSION, Result
from wdnopt.reports.sizing_result import SizingResult

_KINDS: dict[str, type[Result]] = {"sizing": SizingResult, "expansion": ExpansionResult, "control": ControlResult}


def is_stored_result(path: Path) -> bool:
    return path.is_dir() or path.suffix == ".json"


def read_result(path: Path) -> Result:
    """`path` is a result folder, or its result.json."""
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
    if (kind := _KINDS.get(str(values.get("problem")))) is None:
        raise InputError(f'{path}: "problem" is not one of {", ".join(_KINDS)}. {remedy}')
    try:
        result = TypeAdapter(kind).validate_python(values)
    except ValidationError as failure:
        first = failure.errors()[0]
        raise InputError(f"{path}, {'.'.join(map(str, first['loc']))}: {first['msg']}. {remedy}") from None
    files = [file for pattern in kind.FILES if pattern.endswith(".inp") for file in sorted(path.parent.glob(pattern))]
    return replace(
        result, _files={file.relative_to(path.parent).as_posix(): InpFile.read(file, result.encoding) for file in files}
    )
