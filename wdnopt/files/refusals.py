"""Says why EPANET refuses a file, and at which line."""

import re

from wdnopt.errors import InputError
from wdnopt.files.inp import InpFile, is_number

_MOST_REASONS = 5
_ERROR = re.compile(r"(Input )?Error (?!200|110)\d+")  # 200 and 110 only say that there were errors
_DUPLICATE_ID = "Error 215"


def reasons_in(report: str, source: str) -> list[str]:
    """The first errors in EPANET's report, each with the line of the source that it is about."""
    messages, lines = ([" ".join(line.split()) for line in text.split("\n")] for text in (report, source))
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
        link, values = " ".join(tokens[:3]), tokens[3:]
        remedy = f'Write "{link} POWER {values[0]}".'
        if len(values) > 1:
            remedy = f'Write "{link} HEAD c", and give the flow and head of each point of curve c under [CURVES].'
        raise InputError(
            f'{file.name}, line {number}: "{" ".join(tokens)}" is an old form of [PUMPS] line, '
            f"which EPANET 2.3 does not read. {remedy}"
        )
