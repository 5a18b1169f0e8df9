"""Reduces a header to plain words, and finds the unit that those words name.

`words` turns "Unit-Cost ($/LF)" into "unit cost ¤ per ft". Every pattern that recognises a column is written
against that form: lower case, no accents, one spelling for each unit, and ¤ for any currency.
"""

# ruff: noqa: RUF001 (the Cyrillic letters are meant)

import re
import unicodedata
from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import lru_cache

CURRENCY_CODES = (
    "usd|eur|gbp|cad|aud|nzd|chf|jpy|cny|rmb|inr|brl|mxn|zar|sek|nok|dkk|pln|czk|huf|rub|krw|aed|sar|kes|ngn|"
    "idr|php|cop|clp|ars|egp|pkr|bdt|myr|sgd|thb|vnd|rs|kr|euros?|dollars?|rupees?|yuan|руб|元|円"
)
_UNIT_SPELLINGS = {
    "um": "μm|microns?|micromet(re|er)s?",
    "mm": "millimet(re|er|ro)s?|milimetros?|мм|毫米",
    "cm": "centimet(re|er|ro)s?",
    "km": "kilomet(re|er|ro)s?|км",
    "m": "met(re|er|ro)s?|metri|mtrs?|m ?h2o|m ?c ?[ae]|m ?w ?[cgs]|lfm|rmt|(?<=per )(lm|rm|ml)|м|米",
    "inch": "inch(es)?|zoll|pulg(adas?)?|pouces?|pol(egadas?)?|pollici",
    "mft": "milli ?f(ee|oo)t|(0[.]001|10 3) ft",
    "ft": "f(ee|oo)t|lf|lft|ft ?h2o",
    "yd": "yards?",
    "mi": "miles?",
    "psi": "psig|lbf?s? per (in2|sq in(ch)?)",
    "kpa": "kn per m2|kilopascals?|кпа",
    "mpa": "n per mm2|мпа",
    "kg/cm2": "kgf? (per )?(cm2|sq cm)|ksc",
    "bar": "bars|barg|бар",
    "atm": "atmospheres?",
    "%": "per ?cent(age)?|pct",
}
_SPELLINGS = [
    (re.compile(rf"(?<!\S)({pattern})(?!\S)"), word)
    for word, pattern in (
        ("per", "por|par|pro|je|al|за"),
        ("¤", CURRENCY_CODES),
        *_UNIT_SPELLINGS.items(),
    )
]
UNITS = frozenset(_UNIT_SPELLINGS)
# Seconds in each unit of time. These are units only under a fraction bar: elsewhere "min" is a minimum.
TIMES_S = dict.fromkeys(("s", "sec", "second", "seg", "с"), 1.0) | dict.fromkeys(("min", "minute", "мин"), 60.0)
TIMES_S |= dict.fromkeys(("h", "hr", "hour", "ч"), 3600.0) | dict.fromkeys(("d", "day"), 86400.0)
# Pipe classes and years hold numbers that are no part of a unit.
_NOISE = re.compile(r"\b(pe|pn|sdr|dr|class|sch|schedule) \d[\d.,]*|(?<!per )\b(19|20)\d\d\b")
_SCALE = re.compile(r"\b(10+|0+|1[.,]000|thousands?|millions?|lakhs?|k(eur|usd|gbp))\b")
_FILLER = "in|en|em|of|the|de|del|do|du|di|and|a|pipes?|tubes?|value|pvc|upvc|hdpe|pe|steel|ductile|iron"


@lru_cache(maxsize=4096)
def words(header: str) -> str:
    text = re.sub(r"(?<=[a-z]{2})(?=[A-Z][a-z]|M$)", " ", header.replace("″", '"').replace("”", '"'))
    text = unicodedata.normalize("NFKD", text).casefold().replace("^", "")
    text = "".join(" ¤ " if unicodedata.category(c) == "Sc" else c for c in text if not unicodedata.combining(c))
    # "in" is a unit at the end of a header or of a bracket, and a preposition in "diameter in mm".
    text = re.sub(r"\"|''|(?<![^\W\d_])in\.?(?=\s*($|[)\],]))", " inch ", text)
    text = re.sub(r"(?<=\d)['\u2019\u2032]", " ft ", text)
    text = re.sub("[ø⌀∅φ]", " diameter ", text).replace("/", " per ").replace("‰", " per mille ")
    text = " ".join(re.findall(r"\d+(?:[.,]\d+)*|[^\W\d_][^\W_]*|[%¤]", text))
    for spelling, word in _SPELLINGS:
        text = spelling.sub(word, text)
    return text


@dataclass(frozen=True)
class Unit:
    name: str
    factor: float


@dataclass(frozen=True)
class Quantity:
    """The units that a column may be in, each with its factor. The first is assumed where none is named.

    A header with no known unit is taken to name none only if all its words are harmless: a word that we do not
    know may be a unit that we do not know. The unit "" is a pure number.
    """

    factors: Mapping[str, float]
    harmless: str  # a pattern for the words that say nothing of the unit
    doubtful_below: float = 0.0  # if no value reaches this, the assumed unit is not taken on trust

    @property
    def assumed(self) -> Unit:
        return Unit(*next(iter(self.factors.items())))

    @property
    def advice(self) -> str:
        plain = ", or nothing for a plain number" if "" in self.factors else ""
        named = ", ".join(filter(None, self.factors))
        return f"Name one of {named} in the header{plain}." if named else "It takes a plain number, without a unit."

    def unit(self, text: str) -> Unit | None:
        """The unit that these words name, or None if they name none. Raises ValueError if that is not clear."""
        text = re.sub(r"\bper (year|yr|annum)\b", "", _NOISE.sub("", text))
        named = UNITS.intersection(text.split())
        if len(named) > 1 or not named <= self.factors.keys() or _SCALE.search(text) or "per" in text.split():
            raise ValueError(text)
        if not named:
            return self._no_unit(text)
        (name,) = named
        return Unit(name, self.factors[name])

    def unit_in_cell(self, text: str) -> Unit | None:
        """The same for the words beside a number, none of which may be unknown."""
        self._no_unit(" ".join(word for word in text.split() if word not in UNITS and word != "per"))
        return self.unit(text)

    def _no_unit(self, text: str) -> Unit | None:
        """Return None if these words surely name no unit. Raise ValueError if one of them might."""
        if not all(re.fullmatch(f"{self.harmless}|{_FILLER}", word) for word in text.split()):
            raise ValueError(text)
        return None


@dataclass(frozen=True)
class Ratio(Quantity):
    """One unit over another, such as "ft/s", "m3_h" or "m per 100 m". `factors` holds the units that advice names."""

    over: Mapping[str, float] = field(default_factory=dict)
    under: Mapping[str, float] = field(default_factory=dict)

    def unit(self, text: str) -> Unit | None:
        text = re.sub(r"\b1[ .,]000\b", "1000", re.sub(r"\bper (unit )?length\b", "", text))
        ratio = rf"({'|'.join(self.over)}) (?:per )?(?:(10+|1) )?({'|'.join(self.under)})(?: 1)?"  # "m s-1" ends in 1
        if match := re.search(rf"(?<!\S){ratio}(?!\S)", text):
            over, count, under = match.groups()
            name = f"{over}/{count} {under}" if count else f"{over}/{under}"
            found = Unit(name, self.over[over] / (int(count or 1) * self.under[under]))
        elif match := re.search(rf"(?<!\S)({'|'.join(self.factors)})(?!\S)", text):
            found = Unit(match[1], self.factors[match[1]])
        else:
            return self._no_unit(text)
        rest = f"{text[: match.start()]} {text[match.end() :]}"
        of_other_units = {*UNITS, *self.over, *self.factors, "per", "imp", "imperial", "uk"}
        if of_other_units.intersection(rest.split()) or _SCALE.search(rest):
            raise ValueError(text)
        return found

    def unit_in_cell(self, text: str) -> Unit | None:
        known = {word for unit in (*self.over, *self.under, *self.factors, "per") for word in unit.split()}
        self._no_unit(" ".join(word for word in text.split() if word not in known and not word.isdigit()))
        return self.unit(text)


class Money(Quantity):
    """A sum in whatever currency its header names. Results are in the same one."""

    def unit(self, text: str) -> Unit | None:
        return None

    def unit_in_cell(self, text: str) -> Unit | None:
        return self._no_unit(text)


class PricePerLength(Quantity):
    """A price for some length of pipe, such as "per ft" or "per 6 m length". `factors` gives each length in metres."""

    _PIECE = r"\b(per )?(each|ea|lengths?|sticks?|pieces?|pcs?|joints?|coils?|rolls?|bar)\b|\bper (pipe|unit)\b"

    @property
    def assumed(self) -> Unit:
        return Unit("per m", 1.0)

    @property
    def advice(self) -> str:
        return 'Say in the header what length the price is for, as in "Price per m", "$/ft" or "Price per 6 m".'

    def unit(self, text: str) -> Unit | None:
        text = re.sub(r"\b(linear|lineal|lin|running|laufende[rn]?) |\b(per )?unit length\b", "", _NOISE.sub("", text))
        text = re.sub(r"\b1[ .,]000\b", "1000", re.sub(r"\bmeter(?=pr)", "per m ", text))
        text = re.sub(r"\b(supply|material) per (lay|install)", r"\1 \2", text)
        length = rf"(?:(\d+(?:[.,]\d+)?) )?\b({'|'.join(self.factors)})\b"
        is_per_piece = bool(re.search(self._PIECE, text))
        # "Price per m (6 m lengths)" is per metre, but "Price per length (6 m)" is not.
        stated = re.search(f"per {length}", text)
        match = stated or re.search(length, text)
        if not match:
            if is_per_piece:
                raise ValueError(text)
            return self._no_unit(text)
        rest = re.sub(self._PIECE, "", text[: match.start()] + text[match.end() :])
        count = float((match[1] or "1").replace(",", "."))
        is_scaled = _SCALE.search(rest) or re.search(r"\b(k|m) ¤|¤ (k|m)\b|\bk\b", rest)
        is_open = not stated and ((is_per_piece and not match[1]) or re.search(length, rest))
        if is_scaled or is_open or not count or re.search(r"\bper\b|\b(inch|mm)\b", rest):
            raise ValueError(text)
        return Unit(f"per {count:g} {match[2]}".replace("per 1 ", "per "), 1 / (count * self.factors[match[2]]))
