"""Reads a unit in any of the field's spellings into a scale and powers of plain symbols."""

from __future__ import annotations

import functools
import re
import unicodedata

import attrs

GASES = ("CO2e", "CO2", "CH4", "N2O", "SO2", "C")
_CURRENCIES = "USD|EUR|GBP|JPY|CNY|CHF|CAD|AUD|INR"
MONEY = re.compile(rf"({_CURRENCIES})(?:_(\d{{4}}|current))?")

_YEAR = r"(?:19|20)\d\d"
_MASS = "[kMG]?t|[kMGTP]?g|mt|MT"
_GAS = "|".join(GASES)
_REWRITES = [
    (re.compile(pattern), replacement)
    for pattern, replacement in (
        ("\u2212", "-"),
        (r"(?i),?\s+or\s+local currency.*|\bconstant\b|\bmetric\s+(?=ton)", ""),
        (r"(?i)(%|\bper ?cent|\bshare|\bfraction) of [a-z ]+$", r"\1"),
        (r"(?i)^in (?=\D)|(?<=illion) of\b|(?<=illions) of\b|(?<=thousands) of\b", ""),
        (rf",? (?:in|at) ({_YEAR}) prices", r" \1"),
        (r"(?i)\bper cent\b|\bpercentage(?: points?)?", "%"),
        (r"(?i)\bbasis[ _]points?", "bp"),
        (r"(?i)(?<!\w)p\. ?a\.?|/\s*a\b|\ba-1", "/yr"),
        (r"\ba_(CO2|C)\b", r"\1"),  # as iam-units names a gas
        (r"(?i)\bper\b", "/"),
        (r"(?:°\s*|\b(?i:deg(?:rees?)?)[ _]?)([CFK])(?i:elsius|ahrenheit)?\b", r"deg\1"),
        (r"√(\w+)", r"\1^0.5"),
        (r"(?i)(?:\bint(?:ernational|l)?\.?[ -]?)?(?:(?:U\.?S\.? ?)?(?:\$|dollars?\b)|USD)", " USD"),
        (r"(?i)€|\beuros?\b", " EUR"),
        (rf"\b({_YEAR}|(?i:current|nominal))[ _]*({_CURRENCIES})\b", r"\2_\1"),
        (rf"\b({_CURRENCIES})[ _]*(?:({_YEAR})|\(({_YEAR})\))", r"\1_\2\3"),
        (r"(?i)_(?:current|nominal)", "_current"),
        (r"\(?\b(?:PPP|MER)\b\)?", ""),
        (r"(?i)co2[ _-]?e(?:q(?:uiv(?:alents?)?)?\.?)?(?![a-z])", "CO2e"),
        (r"(?i)(?:co2|ch4|n2o)\b", lambda match: match[0].upper()),
        (r"(?i)\bcarbon dioxide\b", "CO2"),
        (r"(?i)\bcarbon\b", "C"),
        (r"\b((?i:kilo|mega|giga)|[kMG])?(?i:ton(?:ne)?s?)\b", lambda match: _tonnes(match[1] or "")),
        (rf"\b({_MASS})(?:[ _-]*|\s+of\s+)({_GAS})\b(?:\s*(?:\^|\*\*)?(-1))?", r"(\1 \2)^\g<3>"),
        (r"\^(?![-\da-z])", ""),
        (r"\bppmv?(?: CO2\b)?", "ppm"),
    )
]
_TOKEN = re.compile(rf"\s*(degC\^a3|(?:{_GAS})\b|{MONEY.pattern}\b|[^\W\d]+|\d+(?:\.\d+)?(?:e[+-]?\d+)?|[%‰()/*·])")
_POWER = re.compile(r"\s*(?:\^|\*\*)\s*(-?\d+(?:\.\d+)?)|(-?[1-3])(?![\d.])")

_MULTIPLES = {"thousand": 1e3, "million": 1e6, "billion": 1e9, "trillion": 1e12}
_MULTIPLES |= {f"{word}s": size for word, size in _MULTIPLES.items()}
_MULTIPLES |= {"mn": 1e6, "mln": 1e6, "mio": 1e6, "bn": 1e9, "bln": 1e9, "tn": 1e12, "trn": 1e12}
_FRACTIONS = {"%": 1e-2, "percent": 1e-2, "pct": 1e-2, "‰": 1e-3, "bp": 1e-4, "bps": 1e-4}
_FRACTIONS |= dict.fromkeys(("dimensionless", "unitless", "fraction", "share"), 1.0)
_PEOPLE = ("person", "persons", "people", "capita", "cap", "head", "inhabitants")
# Temperatures are differences, so a degree is a kelvin.
_SYMBOLS = dict.fromkeys(("degc", "degk", "kelvin", "celsius", "delta_degree_celsius"), ("K", 1.0))
_SYMBOLS |= dict.fromkeys(("degf", "delta_degree_fahrenheit"), ("K", 5 / 9))
_SYMBOLS |= dict.fromkeys(("yr", "yrs", "year", "years", "annum", "y"), ("yr", 1.0))
_SYMBOLS |= {"decade": ("yr", 10.0), "century": ("yr", 100.0), "month": ("yr", 1 / 12), "months": ("yr", 1 / 12)}
_SYMBOLS |= {"ppm": ("ppm", 1.0), "ppb": ("ppm", 1e-3), "utils": ("utils", 1.0)}
# Pint knows a thousand more, among them "point", "case" and "Pa", which in a header are seldom units.
_FAMILIAR = re.compile(rf"{_MASS}|{_GAS}|{MONEY.pattern}|[kMGTPE]?(?:J|W|Wh|toe)|[mck]?m|[kM]?ha|K|yr|ppm|utils|people")


def _tonnes(prefix: str) -> str:
    return {"kilo": "k", "mega": "M", "giga": "G"}.get(prefix.lower(), prefix) + "t"


@attrs.frozen
class Terms:
    """A unit as a scale times symbols raised to powers."""

    scale: float = 1.0
    powers: dict[str, float] = attrs.field(factory=dict)

    def times(self, other: Terms, power: float = 1) -> Terms:
        powers = {name: self.powers.get(name, 0) + power * other.powers.get(name, 0) for name in other.powers}
        return Terms(self.scale * other.scale**power, {name: n for name, n in (self.powers | powers).items() if n})

    @property
    def is_familiar(self) -> bool:
        return all(_FAMILIAR.fullmatch(name) or name == "degC^a3" for name in self.powers)


@functools.lru_cache(maxsize=1024)
def parse(text: str) -> Terms | None:
    """Return the terms of a unit, or None if the text does not have the form of one."""
    text = unicodedata.normalize("NFKC", text.replace("º", "°")).strip()
    if len(text) > 120 or re.fullmatch(r"1 ?(?:%|[A-Za-z°]+)", text):  # "1 Yr" is a value
        return None
    if text != "1" and not re.search(r"[^\d\s.,e+()/*-]", text):
        return None
    for pattern, replacement in _REWRITES:
        text = pattern.sub(replacement, text)
    text = re.sub(r"^\s*/", "1/", text).strip()
    try:
        terms, rest = _quotient(text)
    except (ValueError, ArithmeticError):
        return None
    if rest or not 0 < terms.scale < float("inf"):
        return None
    powers = dict(terms.powers)
    if "C" in powers and not any(re.fullmatch(rf"{_MASS}|\w*(?:gram|ton)", name) for name in powers):
        powers["K"] = powers.pop("C")  # a degree sign lost on the way
    if powers.keys() <= {"yr"} and text.partition("/")[0].strip("() ").lower() in _MULTIPLES:
        powers["people"] = 1  # "million" alone counts people
    return Terms(terms.scale, powers)


def _quotient(text: str, nested: bool = False) -> tuple[Terms, str]:
    """Read up to a closing bracket. A space binds tighter than a slash, as in "t/million USD"."""
    terms, sign, expected = Terms(), 1, True
    while text.strip() and not text.lstrip().startswith(")"):
        if not (token := _TOKEN.match(text)):
            raise ValueError(text)
        word, text = token[1], text[token.end() :]
        if word in "/*·":
            if expected:
                raise ValueError(word)
            sign, expected = -1 if word == "/" else 1, True
            continue
        if word == "(":
            factor, text = _quotient(text, nested=True)
            if not text.startswith(")"):
                raise ValueError(text)
            text = text[1:]
        else:
            period = nested and text.lstrip().startswith(("yr", "year"))
            factor = _word(word, any_number=sign < 0 or period or text.startswith("^"))
        power = _POWER.match(text)
        terms = terms.times(factor, sign * float(power[1] or power[2]) if power else sign)
        text, expected = text[power.end() :] if power else text, False
    if expected:
        raise ValueError(text)
    return terms, text.strip()


def _word(word: str, any_number: bool) -> Terms:
    folded = word.lower()
    if word[0].isdigit():
        # Other numbers belong to names, as in "2.0% Ramsey" or "1.5 C".
        if not (re.fullmatch(r"1|10{3,}|1e[+-]?\d+", word) or any_number):
            raise ValueError(word)
        return Terms(float(word))
    if folded in _MULTIPLES or folded in _FRACTIONS:
        return Terms((_MULTIPLES | _FRACTIONS)[folded])
    symbol, scale = ("people", 1.0) if folded in _PEOPLE else _SYMBOLS.get(folded, (word, 1.0))
    return Terms(scale, {symbol: 1})
