"""Parses a unit, in any of the field's spellings, into a scale and powers of plain symbols.

Regular expressions first rewrite the text in one standard spelling, which a recursive descent parser then reads.
"""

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
# These are applied in order, and later ones rely on earlier ones.
_REWRITES = [
    (re.compile(pattern), replacement)
    for pattern, replacement in (
        # The typographic minus, and words that add nothing to the unit.
        ("\u2212", "-"),
        (r"(?i),?\s+or\s+local currency.*|\bconstant\b|\bmetric\s+(?=ton)", ""),
        (r"(?i)(%|\bper ?cent|\bshare|\bfraction) of [a-z ]+$", r"\1"),
        (r"(?i)^in (?=\D)|(?<=illion) of\b|(?<=illions) of\b|(?<=thousands) of\b", ""),
        (rf",? (?:in|at) ({_YEAR}) prices", r" \1"),
        # Percentages, rates, degrees and roots.
        (r"(?i)\bper cent\b|\bpercentage(?: points?)?", "%"),
        (r"(?i)\bbasis[ _]points?", "bp"),
        (r"(?i)(?<!\w)p\. ?a\.?|/\s*a\b|\ba-1", "/yr"),
        (r"\ba_(CO2|C)\b", r"\1"),  # as iam-units names a gas
        (r"(?i)\bper\b", "/"),
        (r"(?:°\s*|\b(?i:deg(?:rees?)?)[ _]?)([CFK])(?i:elsius|ahrenheit)?\b", r"deg\1"),
        (r"√(\w+)", r"\1^0.5"),
        # Money: "2010 US$" becomes "USD_2010".
        (r"(?i)(?:\bint(?:ernational|l)?\.?[ -]?)?(?:(?:U\.?S\.? ?)?(?:\$|dollars?\b)|USD)", " USD"),
        (r"(?i)€|\beuros?\b", " EUR"),
        (rf"\b({_YEAR}|(?i:current|nominal))[ _]*({_CURRENCIES})\b", r"\2_\1"),
        (rf"\b({_CURRENCIES})[ _]*(?:({_YEAR})|\(({_YEAR})\))", r"\1_\2\3"),
        (r"(?i)_(?:current|nominal)", "_current"),
        (r"\(?\b(?:PPP|MER)\b\)?", ""),
        # Gases and their masses: "MtCO2" becomes "(Mt CO2)", which keeps its exponent if it has one.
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
_EXPONENT = re.compile(r"\s*(?:\^|\*\*)\s*(-?\d+(?:\.\d+)?)|(-?[1-3])(?![\d.])")  # as in m^2, m**2 or m2

_MULTIPLES = {"thousand": 1e3, "million": 1e6, "billion": 1e9, "trillion": 1e12}
_MULTIPLES |= {f"{word}s": size for word, size in _MULTIPLES.items()}
_MULTIPLES |= {"mn": 1e6, "mln": 1e6, "mio": 1e6, "bn": 1e9, "bln": 1e9, "tn": 1e12, "trn": 1e12}
_FRACTIONS = {"%": 1e-2, "percent": 1e-2, "pct": 1e-2, "‰": 1e-3, "bp": 1e-4, "bps": 1e-4}
_FRACTIONS |= dict.fromkeys(("dimensionless", "unitless", "fraction", "share"), 1.0)
_PEOPLE = ("person", "persons", "people", "capita", "cap", "head", "inhabitants")
# The symbol and scale that each word stands for. Temperatures are differences, so a degree is a kelvin.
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
    """A unit as a scale times symbols raised to powers.

    Attributes:
        scale: The numeric factor, such as 1e9 for "billion USD/yr".
        powers: The exponent of each symbol, such as `{"USD": 1, "yr": -1}`. None of them is zero.
    """

    scale: float = 1.0
    powers: dict[str, float] = attrs.field(factory=dict)

    def times(self, other: Terms, power: float = 1) -> Terms:
        """Return this unit times `other` raised to `power`."""
        powers = dict(self.powers)
        for symbol, exponent in other.powers.items():
            powers[symbol] = powers.get(symbol, 0) + power * exponent
        nonzero = {symbol: exponent for symbol, exponent in powers.items() if exponent != 0}
        return Terms(self.scale * other.scale**power, nonzero)

    @property
    def is_familiar(self) -> bool:
        """Whether all symbols are common in climate economics. "degC^a3" is a degree to DICE's damage exponent."""
        return all(_FAMILIAR.fullmatch(symbol) or symbol == "degC^a3" for symbol in self.powers)


@functools.lru_cache(maxsize=1024)
def parse(text: str) -> Terms | None:
    """Return the terms of a unit, or None if the text does not have the form of one."""
    text = unicodedata.normalize("NFKC", text.replace("º", "°")).strip()
    if len(text) > 120 or re.fullmatch(r"1 ?(?:%|[A-Za-z°]+)", text):  # "1 Yr" is a value
        return None
    is_only_a_number = not re.search(r"[^\d\s.,e+()/*-]", text)
    if is_only_a_number and text != "1":
        return None
    for pattern, replacement in _REWRITES:
        text = pattern.sub(replacement, text)
    text = re.sub(r"^\s*/", "1/", text).strip()
    try:
        terms, unread = _parse_expression(text)
    except (ValueError, ArithmeticError):
        return None
    if unread or not 0 < terms.scale < float("inf"):
        return None
    powers = dict(terms.powers)
    if "C" in powers and not any(re.fullmatch(rf"{_MASS}|\w*(?:gram|ton)", symbol) for symbol in powers):
        powers["K"] = powers.pop("C")  # without a mass, C is not carbon but °C that lost its degree sign
    numerator = text.partition("/")[0].strip("() ").lower()
    if powers.keys() <= {"yr"} and numerator in _MULTIPLES:
        powers["people"] = 1  # "million" alone counts people
    return Terms(terms.scale, powers)


def _parse_expression(text: str, in_brackets: bool = False) -> tuple[Terms, str]:
    """Read products and quotients up to a closing bracket or the end, and return them with the unread text.

    A space binds tighter than a slash, as in "t/million USD". Text that is no unit raises a `ValueError`.
    """
    terms = Terms()
    sign = 1  # -1 in a denominator
    expects_factor = True
    while text.strip() and not text.lstrip().startswith(")"):
        match = _TOKEN.match(text)
        if not match:
            raise ValueError(text)
        token = match[1]
        text = text[match.end() :]
        if token in "/*·":
            if expects_factor:
                raise ValueError(token)
            sign = -1 if token == "/" else 1
            expects_factor = True
            continue
        if token == "(":
            factor, text = _parse_expression(text, in_brackets=True)
            if not text.startswith(")"):
                raise ValueError(text)
            text = text[1:]
        else:
            is_period = in_brackets and text.lstrip().startswith(("yr", "year"))  # as in "(5 yr)"
            factor = _parse_factor(token, allow_any_number=sign < 0 or is_period or text.startswith("^"))
        if exponent := _EXPONENT.match(text):
            terms = terms.times(factor, sign * float(exponent[1] or exponent[2]))
            text = text[exponent.end() :]
        else:
            terms = terms.times(factor, sign)
        expects_factor = False
    if expects_factor:
        raise ValueError(text)
    return terms, text.strip()


def _parse_factor(token: str, allow_any_number: bool) -> Terms:
    """Return the terms of one number or word."""
    if token[0].isdigit():
        # Numbers other than 1, 1000 or 1e6 and the like belong to names, as in "2.0% Ramsey" or "1.5 C".
        if not (allow_any_number or re.fullmatch(r"1|10{3,}|1e[+-]?\d+", token)):
            raise ValueError(token)
        return Terms(float(token))
    word = token.lower()
    if word in _MULTIPLES:
        return Terms(_MULTIPLES[word])
    if word in _FRACTIONS:
        return Terms(_FRACTIONS[word])
    if word in _PEOPLE:
        return Terms(1.0, {"people": 1})
    symbol, scale = _SYMBOLS.get(word, (token, 1.0))
    return Terms(scale, {symbol: 1})
