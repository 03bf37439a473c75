"""Numbers as people read them."""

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


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'' if count == 1 else 's'}"


def printable(text: str) -> str:
    """A user's text, which must not steer the terminal."""
    return text if text.isprintable() else repr(text)


def listed(names: list[str], most: int = 8) -> str:
    shown = ", ".join(map(printable, names[:most]))
    return shown if len(names) <= most else f"{shown} and {len(names) - most:,} more"
