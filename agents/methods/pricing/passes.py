"""How many rounds of prices each pass has. Every party works this out alike, so none is told."""

from dataclasses import dataclass, replace

from greenmec.offloading.model.settings import Algorithm, Shared

_FEWEST_WARM_ROUNDS, _FIRST_WARM_ROUNDS, _MOST_WARM_ROUNDS = 6, 12, 20
_EASY, _HARD = 0.5, 5  # times the target gap
_WARM_PROGRESS = 0.2


@dataclass(frozen=True)
class Annealing:
    """The schedule of one pass's rounds of prices."""

    rounds: int
    contenders_only: bool = False  # whether a UE weighs only the links that can still win
    from_last_prices: bool = False  # if so, the hottest rounds are left out
    unreported_rounds: int = 0  # the first ones, of which the coordinator hears nothing

    def progress(self, round_: int) -> float:
        start = _WARM_PROGRESS if self.from_last_prices else 0.0
        return start + (1 - start) * (round_ / max(self.rounds - 1, 1))

    def cut_to(self, most_rounds: int) -> "Annealing":
        cut = max(self.rounds - most_rounds, 0)
        unreported = max(self.unreported_rounds - cut, 0)
        return replace(self, rounds=self.rounds - cut, unreported_rounds=unreported)


_QUICK, _FULL = Annealing(30, contenders_only=True), Annealing(80)
_RETRY = Annealing(25, from_last_prices=True)


@dataclass(frozen=True)
class Pass:
    number: int  # from 1
    floor_price: float
    annealing: Annealing


@dataclass(frozen=True)
class Planner:
    """Plans the passes of one run, or of one period."""

    algorithm: Algorithm
    warm_rounds: int | None = None  # of the first pass, if it starts from the last period's prices

    @property
    def is_warm(self) -> bool:
        return self.warm_rounds is not None

    def plan(self, number: int, floor_price: float) -> Pass:
        wanted = self.wanted(number, floor_price)
        return Pass(number, floor_price, wanted.cut_to(self.algorithm.max_iterations))

    def wanted(self, number: int, floor_price: float) -> Annealing:
        """A quick pass and a retry from its prices come first, while the floor has no price."""
        first_two = [_QUICK, _RETRY]
        if rounds := self.warm_rounds:
            first = Annealing(rounds, from_last_prices=True, unreported_rounds=rounds - 2)
            first_two = [first, replace(_RETRY, unreported_rounds=_RETRY.rounds - 3)]
        annealing = _FULL if number > 2 or floor_price else first_two[number - 1]
        if exactly := self.algorithm.price_rounds:
            return Annealing(exactly, from_last_prices=self.is_warm and annealing.from_last_prices)
        return annealing


def warm_rounds(hint: int) -> int:
    """The rounds of a warm period's first pass, given the last period's hint, or 0 for none."""
    return min(max(hint or _FIRST_WARM_ROUNDS, _FEWEST_WARM_ROUNDS), _MOST_WARM_ROUNDS)


def next_hint(settings: Shared, hint: int, gap_after_prices: float) -> int:
    """Fewer rounds if the prices alone, before any exchange, left a gap well within the target."""
    target = settings.algorithm.target_gap
    if settings.periods:  # the first period has a target of its own
        target = max(target, settings.periods.target_gap)
    if gap_after_prices > _HARD * target:
        return _MOST_WARM_ROUNDS
    if gap_after_prices > target:  # an exchange had to follow, which costs as much as six rounds
        return warm_rounds(hint) + 2
    return warm_rounds(hint) - int(gap_after_prices <= _EASY * target)
