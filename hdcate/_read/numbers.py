"""Numbers written as text, with either decimal mark."""

import re
from collections.abc import Iterable
from typing import NamedTuple

# From here on, a float no longer holds every whole number.
LARGEST_EXACT = 2**53
# A leading zero marks a code, such as a postcode.
PADDED = re.compile("0[0-9]+")

_PLAIN_FORMS = str.maketrans(
    "−–’\u00a0\u202f\u2009０１２３４５６７８９．，－", "--'   0123456789.,-"
)
_CURRENCY = (
    r"(?:[A-Z]{0,3}[$¢-¥₠-₿฿円元원]|(?:[kK]r|S?Fr|Rs|Rp|RM|Ft|TL|zł|Kč|lei|лв|руб|грн|[kK][sS]h)\.?"
    "|USD|EUR|GBP|CHF|JPY|CNY|RMB|INR|CAD|AUD|NZD|HKD|SGD|SEK|NOK|DKK|ISK|PLN|CZK|HUF|RON|RUB|UAH"
    "|TRY|ILS|AED|SAR|EGP|ZAR|NGN|KES|UGX|TZS|GHS|BRL|MXN|ARS|CLP|COP|KRW|IDR|MYR|THB|VND|PKR|BDT)"
)


def _styled(unit: str) -> re.Pattern[str]:
    # A dash after the decimal mark stands for no cents: 5.-
    return re.compile(
        rf"(?P<open>\()?(?P<sign>[-+])?(?:(?P<before>{unit}) ?(?P<late_sign>-)?)?"
        r"(?P<digits>[.,]?[0-9](?:[0-9.,' ]*[0-9])?[.,]?)(?:(?<=[.,])--?)?"
        rf"(?P<exponent>[eE][-+]?[0-9]{{1,3}})?(?: ?(?P<after>%|{unit}))?"
        r"(?P<end_sign>-)?(?(open)\))"
    )


_AMOUNT = _styled(_CURRENCY)
_MEASUREMENT = _styled(rf"(?:{_CURRENCY}|(?:[^\W\d]|[°/]){{1,8}}\.?)")
_INFINITY = re.compile(r"(?i)[-+]?inf(inity)?")


def _digits_pattern(decimal: str, groups: str) -> re.Pattern[str]:
    # Groups of two before the last one are the Indian style: 12,34,567.
    grouped = rf"[1-9]\d{{0,2}}([{groups}])(?:(?:\d{{3}}\1)*|(?:\d{{2}}\1)*)\d{{3}}"
    return re.compile(rf"(?:\d*|{grouped})(?:[{decimal}]\d*)?")


_DIGITS = {".": _digits_pattern(".", ",' "), ",": _digits_pattern(",", ".' ")}
_WITHOUT_GROUPS = {".": str.maketrans("", "", ",' "), ",": str.maketrans(",", ".", ".' ")}


class Number(NamedTuple):
    """The value of a text under each decimal mark that it allows, and its unit."""

    values: dict[str, float]
    unit: str = ""


def parse_number(text: str, any_unit: bool = False) -> Number | None:
    """A text as a number, or None. Units other than currencies are read only on request."""
    pattern = _MEASUREMENT if any_unit else _AMOUNT
    match = pattern.fullmatch(text if text.isascii() else text.translate(_PLAIN_FORMS))
    if not match:
        return Number(dict.fromkeys(".,", float(text))) if _INFINITY.fullmatch(text) else None
    opened, sign, before, late_sign, digits, exponent, after, end_sign = match.groups("")
    if end_sign and digits.isdigit():
        return None  # 65- may be "65 and over"
    # Accountants put a negative number in brackets, or its sign last.
    signs = "-" * len(opened) + sign + late_sign + end_sign
    if len(signs) > 1 or (exponent and after == "%"):
        return None
    exponent = "e-2" if after == "%" else exponent
    values: dict[str, float] = {}
    for mark, pattern in _DIGITS.items():
        if pattern.fullmatch(digits):
            plain = signs + digits.translate(_WITHOUT_GROUPS[mark]) + exponent
            is_whole = plain.lstrip("+-").isdigit() and len(plain) < 300
            values[mark] = int(plain) if is_whole else float(plain)
    return Number(values, (before + after).rstrip(".")) if values else None


def is_number(text: str) -> bool:
    return parse_number(text) is not None


def marks_shown(cells: Iterable[str]) -> set[str]:
    """The decimal marks of those cells that allow only one."""
    numbers = filter(None, map(parse_number, set(cells)))
    return {mark for number in numbers if len(number.values) == 1 for mark in number.values}
