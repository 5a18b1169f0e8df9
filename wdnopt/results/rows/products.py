"""A row of a price list in words."""

import re


def product_name(*wordings: str | None) -> str:
    """Join a row's description, material and class, leaving out each that the earlier ones already say."""
    name = ""
    for wording in wordings:
        if wording and not is_said_in(wording, name):
            name = f"{name} {wording}".strip()
    return name


def is_said_in(wording: str, text: str) -> bool:
    """Such as "PN10" in "PE100 PN 10", but not in "PN100" or "PN10.5"."""
    spaced = r"\s*".join(map(re.escape, re.findall(r"[\d.]+|[^\d.\s]+", wording)))
    return bool(re.search(rf"(?<![^\W_]){spaced}(?![^\W_]|[.,]\d)", text, re.IGNORECASE))
