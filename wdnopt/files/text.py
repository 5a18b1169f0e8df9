"""Reading text in whatever encoding it was saved, and writing files atomically."""

import codecs
import contextlib
import os
import re
import sys
import time
import uuid
from dataclasses import is_dataclass, replace
from pathlib import Path
from typing import TypeVar, cast

from wdnopt.errors import InputError

Value = TypeVar("Value")

MAX_FILE_BYTES = 200 * 2**20

# What a file that is not Unicode is read as, unless the user says, and the names that people know them by.
GUESSED_ENCODINGS = {"cp1252": "Windows-1252", "latin-1": "Latin-1"}

_ESCAPES = str.maketrans({"\a": r"\a", "\b": r"\b", "\t": r"\t", "\n": r"\n", "\v": r"\v", "\f": r"\f", "\r": r"\r"})
_STRAY_BYTE = re.compile("[\ud800-\udfff]")  # how Python holds a byte of a path that it cannot decode
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8-sig"),
)


def read_bytes(path: Path) -> bytes:
    try:
        with path.open("rb") as file:
            data = file.read(MAX_FILE_BYTES + 1)
    except (OSError, ValueError) as error:
        _check_backslashes(path)
        if isinstance(error, FileNotFoundError):
            raise InputError(f"{path}: no such file. Check the name and the folder.") from None
        reason = getattr(error, "strerror", None) or error
        raise InputError(f"{path}: cannot be read ({reason}). Give the path of a readable file.") from None
    if len(data) > MAX_FILE_BYTES:
        raise InputError(f"{path}: larger than the limit of {MAX_FILE_BYTES // 2**20} MB. Is it the right file?")
    return data


def _check_backslashes(path: Path) -> None:
    """Blame a backslash for a file that cannot be opened, where the path shows the marks of one."""
    typed = str(path).translate(_ESCAPES)
    if typed != str(path):
        cause = "Between double quotes, a backslash and the next letter stand for a control character"
    elif "\\" in typed and os.sep == "/":
        cause = "A backslash does not separate folders on this system"
    else:
        return
    raise InputError(f"{typed}: no such file. {cause}. Write the path with forward slashes.") from None


def code_page(encoding: str) -> str:
    """Return Python's name for an encoding that the user named."""
    try:
        name = codecs.lookup(encoding).name
        if name.startswith(("utf-8", "utf-16", "utf-32")):
            return "utf-8"  # the other forms of Unicode are recognised by their bytes
        if "[A] 1;\n".encode(name) == b"[A] 1;\n":
            return name
    except (LookupError, ValueError):
        pass
    raise InputError(f'encoding "{encoding}" is not known. Name a code page such as "cp1251", "gbk" or "shift_jis".')


def _encodings(data: bytes, legacy: str | None) -> tuple[str, ...]:
    for mark, encoding in _MARKS:
        if data.startswith(mark):
            return (encoding,)
    start = data.rstrip(b"\0")[:400]
    if start[1::2].count(0) > len(start) / 4:
        return ("utf-16-le",)
    if start[0::2].count(0) > len(start) / 4:
        return ("utf-16-be",)
    if legacy:
        return (legacy,) if data.isascii() else ("utf-8", legacy)
    # Latin-1 takes any byte, so text in another legacy code page still goes back out unchanged.
    return ("utf-8", *GUESSED_ENCODINGS)


def decode(data: bytes, name: str, legacy: str | None = None) -> tuple[str, str]:
    """Return the text, less trailing padding, and its encoding. `legacy` is the code page, should it not be Unicode."""
    for encoding in _encodings(data, legacy and code_page(legacy)):
        try:
            text = data.decode(encoding).rstrip("\0\x1a")
        except UnicodeDecodeError:
            continue
        if "\0" not in text:
            return text, encoding
    if legacy:
        raise InputError(f'{name}: is not text in "{legacy}". Correct the encoding, or save the file in UTF-8.')
    raise InputError(f"{name}: not a text file, or a damaged one. Save it again as plain text in UTF-8.")


def encodable(value: Value) -> Value:
    """Text, or tuples and dataclasses of it, with an escape such as \\xe9 for each byte of a path that is no text."""
    if isinstance(value, str) and not value.isascii():
        return cast(Value, _STRAY_BYTE.sub(lambda found: f"\\x{ord(found[0]) & 0xFF:02x}", value))
    if isinstance(value, tuple):
        return cast(Value, tuple(map(encodable, value)))
    if is_dataclass(value) and not isinstance(value, type):
        return cast(Value, replace(value, **{name: encodable(own) for name, own in vars(value).items()}))
    return value


def read_text(path: Path) -> str:
    return decode(read_bytes(path), str(path))[0]


def write_atomically(path: Path, data: bytes) -> None:
    """Write so that a reader, or a crash, finds either the old file or the whole new one."""
    draft = path.with_name(f".{path.name}.{uuid.uuid4().hex}")
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        with draft.open("wb") as file:
            file.write(data)
            file.flush()
            os.fsync(file.fileno())
        _replace(draft, path)
    except OSError as error:
        with contextlib.suppress(OSError):
            draft.unlink()
        remedy = "Choose another place with --out"
        if sys.platform == "win32" and isinstance(error, PermissionError):
            remedy = "Close it if it is open in another program, or choose another place with --out"
        raise InputError(f"{path}: cannot be written ({error.strerror}). {remedy}.") from None


def _replace(draft: Path, path: Path) -> None:
    """Windows refuses while either file is open. A virus scanner or a reader soon lets go, so it is tried again."""
    for pause_s in (0.01, 0.05, 0.2, 0.5) if sys.platform == "win32" else ():
        try:
            draft.replace(path)
            return
        except PermissionError:
            time.sleep(pause_s)
    draft.replace(path)
