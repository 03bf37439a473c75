"""A live run, in which a fault costs energy and no time. Users read docs/guides/live.md.

Theory of operation. Only the coordinator has a timetable. It calls the roll for each period, and
opens a *negotiation* with those who have answered. A party answers whatever it waits for, so nobody
is left out for waiting on another. The period gets the last allocation that every MVNO in its
negotiation has handed in.

The shares of that allocation then *stand*. They go out with later roll calls, and each MVNO answers
with its *fit* to them. A period without an allocation of its own is *held* on those fits, while its
negotiation goes on. There is one negotiation at a time.

Why no fault can overbook a cell:

- A period is opened once. After a restart the coordinator negotiates none that it may have opened.
- A process takes part only if the opening names it, so a restarted InP does not grant twice.
- A message's number holds its period, and only those of the one negotiation reach an agent.
- An allocation counts only whole, from one cycle, and only once the coordinator has published it.
- A period has one set of shares: its own, or that of its roll call. The coordinator holds each fit
  against that set, and takes the cells and shares of the rows from its own copy.

| File             | Job                                                        |
|------------------|------------------------------------------------------------|
| `runner.py`      | Runs an agent's stages, a negotiation at a time            |
| `participant.py` | What the coordinator and the parties do alike              |
| `party.py`       | Answers roll calls, and checks its links                   |
| `coordinator.py` | Calls the roll, opens and closes                           |
| `call.py`        | A period that has been called, with its shares and fits    |
| `negotiator.py`  | The negotiation under way, and when to cut it              |
| `timetable.py`   | When each period opens, and how long it has                |
| `attendance.py`  | Who takes part                                             |
| `warm_starts.py` | How much work a negotiation opens with                     |
| `standing.py`    | The shares that stand, and the rows that fits make of them |
| `ledger.py`      | Each period's result, with the UEs that nobody spoke for   |
| `publisher.py`   | Writes each period once, whatever is killed when           |
"""

from greenmec.agents.roles.bundle import Bundle
from greenmec.agents.runtime.live.coordinator import LiveCoordinator
from greenmec.agents.runtime.live.party import LiveParty
from greenmec.agents.runtime.participant import Participant
from greenmec.agents.runtime.surroundings import Surroundings
from greenmec.offloading.basics.names import COORDINATOR


def participant_for(bundle: Bundle, world: Surroundings) -> Participant:
    if not bundle.settings.is_live:
        return Participant(bundle, world)
    return (LiveCoordinator if bundle.name == COORDINATOR else LiveParty)(bundle, world)
