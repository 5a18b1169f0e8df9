"""The text of an EPANET file, and edits that leave everything else in it as it was."""

import math
import re
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path

from wdnopt.files.text import decode, read_bytes

_TOKEN = re.compile(r'"[^"\r\n]*"|[^ \t\r\n]+')
_NUMBER = re.compile(r"[-+]?([0-9]+\.?[0-9]*|\.[0-9]+)([eE][-+]?[0-9]+)?")
_LENGTH, _DIAMETER, _ROUGHNESS, _MINOR_LOSS, _STATUS = range(3, 8)
_STATUSES = ("OPEN", "CLOSED", "CV")

NO_LEAK = (0.0, 0.0)

Row = tuple[str | float, ...]  # the fields of a line


@dataclass(frozen=True)
class PipeFields:
    """What a [PIPES] line is to say, in the file's units.

    `is_open` None leaves the status alone, and a diameter of 0 leaves the line's own.
    """

    length: float
    diameter: float
    roughness: float
    is_open: bool | None = None
    ends: tuple[str, ...] = ()  # new ids of its two nodes
    leak: tuple[float, float] | None = None  # its area and its expansion under [LEAKAGE]; None leaves them alone


@dataclass(frozen=True)
class PumpCurves:
    """The ids of the curves that a pump is to have. No efficiency curve leaves its efficiency alone."""

    head: str
    efficiency: str


@dataclass(frozen=True)
class InpFile:
    """A network file in a form that EPANET can open. `recoded` says that the original was not.

    `demand_factor` is a problem's growth. Every run of the file has it, but it is never written into the text. So a
    design holds the user's own demands, and can be checked under any growth.
    """

    name: str
    text: str
    encoding: str = "utf-8"
    recoded: bool = False
    demand_factor: float = 1.0

    @classmethod
    def read(cls, path: Path, encoding: str | None = None) -> "InpFile":
        """`encoding` is the file's code page, should it not be Unicode."""
        original, encoding = decode(read_bytes(path), str(path), encoding)
        # EPANET knows neither wide encodings, byte-order marks, nor a lone CR as the end of a line.
        text = re.sub(r"\r+(?![\r\n])", "\n", original) if "\n" not in original else original
        unreadable = encoding.startswith(("utf-16", "utf-32")) or (encoding == "utf-8-sig" and not _has_title(text))
        return cls(str(path), text, "utf-8" if unreadable else encoding, unreadable or text != original)

    @property
    def data(self) -> bytes:
        return self.text.encode(self.encoding)

    def records(self, section: str) -> Iterator[tuple[int, list[str]]]:
        """Yield the line number and the tokens of each line of data in a section, such as "PIPES"."""
        for number, _, tokens in _records(self.text.split("\n"), f"[{section}"):
            yield number + 1, tokens

    def options(self) -> dict[str, str]:
        """The first value on each [OPTIONS] line, by the four letters that open it. As in EPANET, the last one wins."""
        return {tokens[0].upper()[:4]: tokens[1] for _, tokens in self.records("OPTIONS") if len(tokens) > 1}

    def vertices(self) -> dict[str, list[list[float]]]:
        """By link, the points that it bends at."""
        found: dict[str, list[list[float]]] = {}
        for _, (name, *place) in self.records("VERTICES"):
            if len(place) >= 2 and all(is_number(token) and math.isfinite(float(token)) for token in place[:2]):
                found.setdefault(name.strip('"'), []).append([float(token) for token in place[:2]])
        return found

    def with_placeholders(self, diameter: float) -> tuple["InpFile", list[str]]:
        """Give this diameter to the pipes that have 0, which EPANET refuses. Return the file and their ids."""
        lines = self.text.split("\n")
        names = []
        for number, _, tokens in _records(lines, "[PIPES"):
            if len(tokens) > _DIAMETER and is_number(tokens[_DIAMETER]) and float(tokens[_DIAMETER]) == 0:
                tokens[_DIAMETER] = _token(diameter)
                lines[number] = _rewritten(lines[number], tokens)
                names.append(tokens[0].strip('"'))
        return replace(self, text="\n".join(lines)) if names else self, names

    def with_pipes(self, pipes: Mapping[str, PipeFields]) -> "InpFile":
        lines = self.text.split("\n")
        for number, section, tokens in _records(lines):
            fields = pipes.get(tokens[0].strip('"'))
            if fields and section.startswith("[PIPES"):
                lines[number] = _rewritten(lines[number], _pipe_tokens(tokens, fields))
            elif fields and section.startswith("[STATUS") and fields.is_open is not None and len(tokens) == 2:
                lines[number] = _rewritten(lines[number], [tokens[0], _status(tokens[1], fields.is_open)])
            elif fields and section.startswith("[LEAKAGE") and fields.leak == NO_LEAK:
                lines[number] = _rewritten(lines[number], [tokens[0], *["0"] * (len(tokens) - 1)])
        return replace(self, text="\n".join(lines))

    def with_pumps(self, pumps: Mapping[str, PumpCurves]) -> "InpFile":
        lines = self.text.split("\n")
        efficiency = {name: curves.efficiency for name, curves in pumps.items() if curves.efficiency}
        stated = set()
        for number, section, tokens in _records(lines):
            if section.startswith("[PUMPS") and (curves := pumps.get(tokens[0].strip('"'))):
                lines[number] = _rewritten(lines[number], _pump_tokens(tokens, curves.head))
            elif section.startswith("[ENERGY") and (name := _pump_of_efficiency(tokens)) in efficiency:
                lines[number] = _rewritten(lines[number], [*tokens[:-1], _token(efficiency[name])])
                stated.add(name)
        rows = [("Pump", name, "Efficiency", curve) for name, curve in efficiency.items() if name not in stated]
        last_pump = max(line for line, _ in self.records("PUMPS"))
        return replace(self, text="\n".join(lines)).with_rows("ENERGY", rows, after_line=last_pump)

    def with_rows(self, section: str, rows: Sequence[Row], after_line: int = 0) -> "InpFile":
        """Add lines after the last data of a section, which is made if there is none beyond `after_line`."""
        if not rows:
            return self
        lines = self.text.split("\n")
        ending = "\r" if "\r\n" in self.text else ""
        added = [" " + "  ".join(map(_token, row)) + ending for row in rows]
        if line_numbers := [number for number, _ in self.records(section) if number > after_line]:
            at = line_numbers[-1]
        else:
            # EPANET must have read a link before anything refers to it.
            later = ("[END", "[STATUS", "[CONTROLS", "[RULES") if section in ("PIPES", "VALVES") else ("[END",)
            at = next((i for i, line in enumerate(lines) if line.lstrip().upper().startswith(later)), len(lines))
            added = [f"[{section}]{ending}", *added, ending]
        return replace(self, text="\n".join([*lines[:at], *added, *(lines[at:] or [""])]))


def is_number(token: str) -> bool:
    return bool(_NUMBER.fullmatch(token))


def _token(value: str | float) -> str:
    if isinstance(value, str):
        return f'"{value}"' if " " in value else value
    return f"{value:.12g}"


def _has_title(text: str) -> bool:
    """A byte-order mark hides the first line from EPANET, which does no harm where that opens the title."""
    return text.upper().startswith("[TITLE]")


def _records(lines: list[str], wanted: str = "") -> Iterator[tuple[int, str, list[str]]]:
    """Yield the index, section and tokens of each line that holds data, in sections that begin with `wanted`."""
    section = ""
    for number, line in enumerate(lines):
        if "[" not in line and not section.startswith(wanted):
            continue
        tokens = _TOKEN.findall(line.partition(";")[0])
        if tokens and tokens[0].startswith("["):
            section = tokens[0].upper()
            if section.startswith("[END"):
                return
        elif tokens and section.startswith(wanted):
            yield number, section, tokens


def _status(old: str, is_open: bool) -> str:
    new = "Open" if is_open else "Closed"
    return old if old.upper() == new.upper() else new


def _pipe_tokens(old: list[str], fields: PipeFields) -> list[str]:
    new = [old[0], *map(_token, fields.ends), *old[1 + len(fields.ends) :]]
    for place, value in ((_LENGTH, fields.length), (_DIAMETER, fields.diameter), (_ROUGHNESS, fields.roughness)):
        if place >= len(new):
            new.append(_token(value))
        elif value and abs(float(new[place]) - value) > 1e-11 * value:
            new[place] = _token(value)
    if fields.is_open is None:
        return new
    # The minor loss may be left out before the status.
    place = _MINOR_LOSS if len(new) == _STATUS and new[-1].upper().startswith(_STATUSES) else _STATUS
    if place < len(new):
        new[place] = _status(new[place], fields.is_open)
    elif not fields.is_open:
        new += ["0", "Closed"][len(new) - _MINOR_LOSS :]
    return new


def _pump_tokens(old: list[str], curve: str) -> list[str]:
    """After its id and its nodes, a pump's line has pairs of a keyword and a value."""
    new = list(old)
    for place in range(3, len(old) - 1, 2):
        if old[place].upper().startswith(("HEAD", "POWER")):
            new[place : place + 2] = old[place] if old[place].upper().startswith("HEAD") else "HEAD", _token(curve)
    return new


def _pump_of_efficiency(tokens: list[str]) -> str:
    """The pump to which this line of [ENERGY] gives an efficiency curve, if it is such a line."""
    is_such = len(tokens) >= 4 and tokens[0].upper().startswith("PUMP") and tokens[-2].upper().startswith("EFFI")
    return tokens[1].strip('"') if is_such else ""


def _rewritten(line: str, tokens: list[str]) -> str:
    """Put the tokens in place of the line's own, keeping its spacing and comment."""
    pieces = []
    position = 0
    matches = list(_TOKEN.finditer(line.partition(";")[0]))
    for match, token in zip(matches, tokens, strict=False):
        pieces += [line[position : match.start()], token]
        position = match.end()
    pieces += [f" {token}" for token in tokens[len(matches) :]]
    return "".join(pieces) + line[position:]
