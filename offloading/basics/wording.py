"""Numbers as people read them."""

import math

_PREFIXES = {-4: "p", -3: "n", -2: "µ", -1: "m", 0: "", 1: "k", 2: "M", 3: "G", 4: "T"}


def quantity(value: float, unit: str, digits: int = 4) -> str:
    """80e6 and "bit" as "80 Mbit"."""
    exponent = int(f"{value:.{digits - 1}e}".partition("e")[2] or 0) // 3
    if exponent not in _PREFIXES:
        exponent = 0
    return f"{value / 1000.0**exponent:.{digits}g} {_PREFIXES[exponent]}{unit}"


def duration(seconds: float) -> str:
    if seconds < 120:
        return quantity(seconds, "s", 3)
    minutes, rest = divmod(round(seconds), 60)
    if minutes < 60:
        return f"{minutes} min {rest} s"
    return f"{minutes // 60:,} h {minutes % 60} min"


def percent(share: float, digits: int = 1, *, terse: bool = False, at_most: bool = False) -> str:
    """0.266 as "26.6%". What is not 0 or 1 never shows as 0% or 100%, but as "under 0.1%" or
    "over 99.9%", or if `terse` as "<0.1%" or ">99.9%". A limit, `at_most`, is rounded up."""
    share, step = max(share, 0.0), 10.0**-digits  # a difference of equals may fall just below 0
    if at_most and 0 < share < math.inf:
        return f"{max(math.ceil(round(100 * share / step, 6)), 1) * step:.{digits}f}%"
    under, over = ("<", ">") if terse else ("under ", "over ")
    shown = round(100 * share, digits)
    if share and not shown:
        return f"{under}{step:.{digits}f}%"
    if shown == 100 and not 1 <= share <= 1 + 1e-9:  # a sum of parts may be some bits too large
        return f"{over}{100 - step * (share < 1):.{digits}f}%"
    return f"{shown:.{digits}f}%"


def less_or_more(value: float, usual: float, digits: int = 1) -> str:
    """Such as "26.6% less", or nothing if the two are the same."""
    if math.isclose(value, usual):
        return ""
    share = abs(1 - value / usual)
    share = math.nextafter(1, 0) if share == 1 and 0 < value < usual else share
    return f"{percent(share, digits)} {'less' if value < usual else 'more'}"


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'' if count == 1 else 's'}"


def printable(text: str) -> str:
    """A user's text, which must not steer the terminal."""
    return text if text.isprintable() else repr(text)


def listed(names: list[str], most: int = 8) -> str:
    shown = ", ".join(map(printable, names[:most]))
    return shown if len(names) <= most else f"{shown} and {len(names) - most:,} more"
