"""A live run, in which a fault costs energy and no time. docs/live.md explains it to users.

Theory of operation. Only the coordinator has a timetable. It closes a period by calling the roll
for the next, opens that one with those who have answered, and publishes the last allocation that
every MVNO in it has handed in. So nobody is left out for waiting on another: a party answers the
roll call whatever it waits for.

Why no fault can overbook a cell, or carry a grant over:

- A period is opened once. The coordinator records each before it opens the next, and after a
  restart it gives up the one that it may have opened.
- A process takes part only if the opening names it, so a restarted InP does not grant twice.
- A message's number holds its period, and only those of the open period reach an agent.
- An allocation counts only whole, from one cycle, and only once the coordinator has published it.

| File             | Job                                                        |
|------------------|------------------------------------------------------------|
| `runner.py`      | Runs an agent's stages, a period at a time                 |
| `participant.py` | What the coordinator and the parties do alike              |
| `party.py`       | Answers roll calls, and checks its links                   |
| `coordinator.py` | Calls the roll, opens and closes                           |
| `timetable.py`   | When each period opens, and how long it has                |
| `attendance.py`  | Who takes part                                             |
| `warm_starts.py` | How much work a period opens with                          |
| `ledger.py`      | Each period's result, with the UEs that nobody spoke for   |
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
