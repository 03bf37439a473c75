"""All of a live run that outlives its coordinator's process: the periods so far, and the clock."""

from collections.abc import Callable
from typing import Any

from greenmec.agents.periods import feed
from greenmec.agents.runtime import checkpoint
from greenmec.agents.runtime.live.attendance import Attendance
from greenmec.agents.runtime.live.ledger import Ledger
from greenmec.agents.runtime.live.runner import LiveRunner
from greenmec.agents.runtime.live.timetable import Slot, Timetable
from greenmec.agents.runtime.older_checkpoints import upgraded_ledger
from greenmec.agents.runtime.surroundings import Surroundings
from greenmec.offloading.basics.names import COORDINATOR
from greenmec.offloading.basics.storage import Storage
from greenmec.offloading.basics.wording import listed
from greenmec.offloading.results.result import Result
from greenmec.offloading.results.tables import PeriodWriter, TableWriter
from greenmec.protocol.messages.common import End
from greenmec.protocol.messages.live import MvnoPresent
from greenmec.protocol.messages.queues import QueuedPresent

AWAY = "the coordinator was not running"
_ASLEEP_S, _IDLE = 1.0, 0.1  # so long overdue, with this share of a CPU, it was not running
About = dict[str, Any]  # a period's live columns


class Publisher:
    def __init__(self, runner: LiveRunner, world: Surroundings, attendance: Attendance) -> None:
        self._runner, self._world, self._attendance = runner, world, attendance
        self._settings, self._schedule = runner.series.settings, runner.series.schedule
        self.ledger = Ledger()
        self.timetable = Timetable(to_unix_s=world.unix_time() - world.clock(), boot=world.boot)
        self.given_up = 0  # the period that the process before may have opened
        self._may_open = True  # as saved: whether the next period may be opened with no more saves
        self._was_absent: list[str] = []
        self._cpu_s = world.cpu_time()  # as the last period closed

    def now(self) -> float:
        return self._world.clock() + self.timetable.to_unix_s

    def slot_of(self, period: int) -> Slot | None:
        return self.timetable.slot(period, self._schedule, self._runner.fed)

    @property
    def is_over(self) -> bool:
        return self.timetable.is_over(self.ledger.period, self._schedule, self._runner.fed)

    def missed(self, slot: Slot) -> int:
        return self.timetable.missed(self.ledger.period, slot, self._schedule, self.now())

    def resume(self, saved: dict[str, Any]) -> None:
        self.ledger = upgraded_ledger(saved["ledger"])
        self.timetable = timetable = self.timetable.resumed_from(saved["timetable"], self._schedule)
        self._attendance.members = saved.get("members", self._attendance.parties)
        self._may_open, period = saved.get("may_open", True), self.ledger.period
        self.given_up = period if self._may_open else 0
        if not self._schedule.fed and timetable.began_at and (slot := self.slot_of(period)):
            ahead_s = slot.opens_at - (1 if self._may_open else 2) * slot.budget_s - self.now()
            timetable.began_at -= max(ahead_s, 0.0)  # the host's clock has been set back

    def save(self) -> None:
        self._runner.save_progress(
            ledger=self.ledger,
            timetable=self.timetable.snapshot(),
            may_open=self._may_open,
            members=self._attendance.members,
        )

    def allow_an_opening(self) -> None:
        if not self._may_open:
            self._may_open = True
            self.save()

    def add_missed(self, slot: Slot, *, has_restarted: bool) -> None:
        """An outage is one row, however long, unless a backlog makes each period differ."""
        assert self._runner.files.periods
        count = max(self.missed(slot), 1) if self._runner.files.periods.has_stretches else 1
        if self._settings.queues or self.ledger.wakes_a_cell_anyway(self._settings):
            count = 1  # it is unlike the rest
        overdue_s, used_s = self.now() - slot.ends_at, self._world.cpu_time() - self._cpu_s
        was_away = has_restarted or (overdue_s > _ASLEEP_S and used_s < _IDLE * overdue_s)
        reason = AWAY if was_away else "the coordinator was behind the clock"
        own = {"absent" if was_away else "slow": [COORDINATOR], "solve_s": 0.0, "stretch": count}
        self.add(slot, lambda about: self.ledger.add_local(self._settings, about | own, reason))

    def add(self, slot: Slot, close: Callable[[About], Result]) -> None:
        """`close` adds the period to the ledger, unless the program has given up on it."""
        ledger, is_fed, self._cpu_s = self.ledger, self._schedule.fed, self._world.cpu_time()
        about = {
            "budget_s": slot.budget_s,
            "opened_s": round(slot.opens_at - (self.timetable.began_at or 0.0), 6),
            "solve_s": min(max(self.now() - slot.opens_at, 0.0), slot.budget_s),
        }
        kind = QueuedPresent if self._settings.queues else MvnoPresent
        for mvno, told in slot.tasks.items():
            if mvno not in ledger.tasks or ledger.tasks[mvno].period != ledger.period:
                ledger.tasks[mvno] = kind.model_validate(told)
        self._runner.make_room_for(ledger.period - ledger.skipped, self.save)
        if not is_fed or feed.claim(
            self._world.storage, feed.CLOSING, feed.GIVEN_UP, ledger.period
        ):
            result = close(about)
        else:
            result = ledger.add_unanswered(self._settings, about)
        self.timetable.pass_a_period(self._schedule, self._runner.fed)
        self._may_open &= not is_fed  # so a restart between two steps need give up neither
        self._runner.publish(result, self.save)
        if result.absent != self._was_absent and result.slow != [COORDINATOR]:
            self._was_absent = result.absent
            who = f"without {listed(result.absent, 20)}" if result.absent else "nobody is absent"
            self._world.log.info("from period %d: %s", result.period, who)


def publish_saved(storage: Storage) -> None:
    """End a run without its coordinator. The time since its last period does not count."""
    state = checkpoint.load(storage, COORDINATOR)
    if "ledger" not in state:
        return
    TableWriter(storage, state["history"]).flush()
    PeriodWriter(storage, state["periods"]).flush()
    _, settings, _ = state["identity"]
    result = upgraded_ledger(state["ledger"]).result(settings["algorithm.method"], settings["seed"])
    for name, contents in result.files().items():
        storage.write(name, contents, sync=True)
    end = End(status=result.status, reason=result.reason[:4000]).model_dump()
    ended = {key: state[key] for key in ("identity", "recorder")} | {"end": end, "closed": True}
    checkpoint.save(storage, COORDINATOR, ended, sync=True)
