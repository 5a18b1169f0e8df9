"""Says why EPANET refuses a file, and at which line."""

import re

from wdnopt.errors import InputError
from wdnopt.files.inp import InpFile, is_number

_MOST_REASONS = 5
_ERROR = re.compile(r"(Input )?Error (?!200|110)\d+")  # 200 and 110 only say that there were errors
_DUPLICATE_ID = "Error 215"
_TANK_DIAMETER, _TANK_CURVE = 4, 6  # places on a line of [TANKS], after its id


def reasons_in(report: str, source: str) -> list[str]:
    """The first errors in EPANET's report, each with the line of the source that it is about."""
    messages = [" ".join(line.split()) for line in report.split("\n")]
    lines = [" ".join(line.split()) for line in source.split("\n")]
    reasons: list[str] = []
    for at, message in enumerate(messages[:-1]):
        if len(reasons) == _MOST_REASONS:
            break
        if not _ERROR.match(message):
            continue
        if not message.endswith(":") and messages[at + 1] not in filter(None, lines):
            reasons.append(message)
            continue
        quoted = messages[at + 1]
        if "following line" in message and "[RULES]" in "".join(messages[at + 2 : at + 3]):
            quoted = messages[at + 3]  # EPANET quotes a rule's line twice, and only the second is whole
        found = _line_number(lines, quoted, message)
        reasons.append(f'{message} line {found}, "{quoted}"' if found else f'{message} "{quoted}"')
    return list(dict.fromkeys(reasons))


def _line_number(lines: list[str], quoted: str, message: str) -> int | None:
    """The same text may stand in several places, so the search begins at the rule or section that is named."""
    first = 0
    if named := re.search(r"line of (Rule \S+):$|in (\[\w+)\]? section", message):
        heading = re.compile(re.escape(named[1]) + r"(\s|;|$)" if named[1] else re.escape(named[2]), re.IGNORECASE)
        first = next((at for at, line in enumerate(lines) if heading.match(line)), 0)
    found = [at + 1 for at in range(first, len(lines)) if lines[at] == quoted]
    if not found:
        return None
    return found[-1] if message.startswith(_DUPLICATE_ID) else found[0]


def check_pump_lines(file: InpFile) -> None:
    """EPANET 1 gave a pump's power or curve as bare numbers. Releases up to 2.2 still read that, and 2.3 does not."""
    for number, tokens in file.records("PUMPS"):
        if len(tokens) < 4 or not is_number(tokens[3]):
            continue
        link = " ".join(tokens[:3])
        values = tokens[3:]
        remedy = f'Write "{link} POWER {values[0]}".'
        if len(values) > 1:
            remedy = f'Write "{link} HEAD c", and give the flow and head of each point of curve c under [CURVES].'
        raise InputError(
            f'{file.name}, line {number}: "{" ".join(tokens)}" is an old form of [PUMPS] line, '
            f"which EPANET 2.3 does not read. {remedy}"
        )


def misread_tanks(file: InpFile) -> list[str]:
    """EPANET tells a tank from a reservoir by its diameter, whatever its section, and says nothing of that."""
    found = tanks_read_as_reservoirs(file)
    for line, (name, *figures) in file.records("RESERVOIRS"):
        if _has_diameter(figures):
            found.append(
                f"{file.name}, line {line}: reservoir {name} has the figures of a tank, so EPANET takes it for a tank. "
                "Move it to [TANKS], or keep only its head and its pattern."
            )
    return found


def tanks_read_as_reservoirs(file: InpFile) -> list[str]:
    found = []
    for line, (name, *figures) in file.records("TANKS"):
        if not _has_diameter(figures):
            cause = "has diameter 0" if len(figures) > _TANK_DIAMETER else "has no levels and no diameter"
            has_curve = figures[_TANK_CURVE : _TANK_CURVE + 1] not in ([], ["*"])
            remedy = "Any diameter above 0 makes its volume curve count" if has_curve else "Give it its true diameter"
            found.append(
                f"{file.name}, line {line}: tank {name} {cause}, so EPANET takes it for a reservoir, "
                f"which never fills or empties. {remedy}."
            )
    return found


def _has_diameter(figures: list[str]) -> bool:
    return len(figures) > _TANK_DIAMETER and is_number(figures[_TANK_DIAMETER]) and float(figures[_TANK_DIAMETER]) > 0
