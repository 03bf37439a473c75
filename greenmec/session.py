"""Drive the periods from a program, such as a simulator or a testbed."""

import tempfile
import threading
import time
from numbers import Real
from pathlib import Path
from typing import Self

import numpy as np
from numpy.typing import ArrayLike

from greenmec.agents.loading.finding import MethodLike
from greenmec.inputs.scenario.scenario import Scenario
from greenmec.launcher.folder import run_folder
from greenmec.launcher.folder.feeding import Feeder
from greenmec.launcher.folder.places import Places
from greenmec.launcher.folder.steps import Steps
from greenmec.launcher.folder.stored_run import Network
from greenmec.launcher.local import run as launcher
from greenmec.launcher.local.observer import Observer
from greenmec.notebook import shown
from greenmec.offloading.basics.arrays import Floats
from greenmec.offloading.basics.errors import GreenmecError, InputError
from greenmec.offloading.basics.storage import FolderStorage
from greenmec.offloading.results.result import Result
from greenmec.offloading.results.tables import in_memory_copy, with_tables
from greenmec.running import PathLike, as_scenario, leave_hosts, reviewed_plan

_POLL_S = 0.001
_MOST_S = 1e7


class Session:
    """Agents that stay up, and negotiate one period for each call of `step`.

      with greenmec.Session(method="bidding") as session:
          for bits in 1e6, 5e6:
              print(session.step(bits=bits).energy_j)
      print(session.result.energy_j)

    Each agent is a process on this machine, and the scenario says which UEs and SBSs there are. The
    arguments are those of `run`. A killed agent is restarted and goes on.

    With `out`, the steps are written to the run folder, so that `trace replay` works and running
    the folder's scenario repeats them. A session cannot be resumed, since only your program could
    go on.
    """

    ues: list[str]
    """The UEs' ids, in the order of the rows of `gains`."""
    stations: list[str]
    """The SBSs' ids, in the order of its columns."""
    backlog_bits: Floats
    """The bits that each UE has waiting before the next step, in the order of `ues`. Without
    `[queues]` they are always 0."""
    result: Result | None
    """After the `with` block, the totals of all steps."""
    # From `with` on.
    _storage: FolderStorage
    _steps: Steps

    def __init__(
        self,
        scenario: Scenario | PathLike | None = None,
        *,
        out: PathLike | None = None,
        method: MethodLike | None = None,
        seed: int | None = None,
        trace: str | None = None,
        overwrite: bool = False,
        observer: Observer | None = None,
    ) -> None:
        trace = "off" if out is None else trace
        self._scenario = as_scenario(scenario, method=method, seed=seed, trace=trace)
        self._feeder = Feeder(self._scenario)
        world = reviewed_plan(self._scenario, self._feeder.plan).world
        self.ues, self.stations = list(world.ues.ids), list(world.stations.ids)
        self.backlog_bits, self.result = np.zeros(len(self.ues)), None
        self._out, self._overwrite, self._observer = out, overwrite, observer or Observer()
        self._thread: threading.Thread | None = None
        self._failure: Exception | None = None
        self._is_open = False

    def __enter__(self) -> Self:
        if self._thread:
            raise InputError("a Session runs once: make a new one")
        folder = tempfile.mkdtemp(prefix="greenmec-") if self._out is None else self._out
        self._start(Path(folder).absolute())
        return self

    def _start(self, folder: Path) -> None:
        self._storage = FolderStorage(folder)
        self._steps = Steps(self._feeder, self._storage, time.monotonic, self._wait)
        ready = threading.Event()
        # A thread of its own restarts a killed agent also while the program is busy elsewhere.
        self._thread = threading.Thread(target=self._launch, args=[ready], daemon=True)
        self._thread.start()
        ready.wait()
        self._require_agents()
        self._is_open = True

    def _go_live(self) -> None:
        """Agents that have had no step yet make way for ones that heed a clock."""
        if self._feeder.periods:
            raise InputError(
                "these agents were started without a clock: give the first step a budget_s too"
            )
        feeder = Feeder(self._scenario.replace({"periods.live": True}))
        assert self._thread
        self._feeder.end(self._storage)
        self._thread.join()
        self._feeder, self._overwrite, self.result = feeder, True, None
        self._start(self._storage.folder)

    def _launch(self, ready: threading.Event) -> None:
        plan, folder = self._feeder.plan, self._storage.folder
        try:
            self.result = launcher.run(
                plan,
                folder,
                "zmq",
                self._observer,
                overwrite=self._overwrite,
                make_way=leave_hosts,
                on_start=ready.set,
            )
        except Exception as error:
            self._failure = error
        ready.set()

    def step(
        self,
        gains: ArrayLike | None = None,
        bits: ArrayLike | None = None,
        *,
        budget_s: float | None = None,
    ) -> Result:
        """Negotiate the next period, and return its checked result, which is also what the run
        folder keeps.

          `gains`: A UEs × SBSs matrix of linear gains, with 0 for no link. A UE with a task and no
            link computes locally.
          `bits`: A task size for each UE, with 0 for no task. One number is for every UE that is
            present or has a link, whatever `periods.task_chance` says. Under `[queues]` these are
            the arrivals, and the result has what is left waiting.
          `budget_s`: Makes the period a live one, which opens at the call and closes within this
            many seconds. It then has its best agreed allocation, or else the shares of an earlier
            step, or else it is late. A party that does not answer is left out.

        What is left out follows the scenario's own periods. Bad input raises `InputError` and
        leaves the session as it was. A lost agent raises `GreenmecError`.

        If any step has a budget, the first must have one too. That step also waits for the agents
        to start, which its budget does not cover. A later step without one has
        `network.deadline_s`. If the scenario sets `periods.live`, any step may have a budget, and
        the default is `periods.interval_s`.

        If the coordinator does not answer, the step returns as `late` a quarter of a second after
        its budget, and the coordinator later records just that. Only if it was stopped in the midst
        of publishing does the step wait for it, for up to `network.deadline_s`, and then raise
        `GreenmecError`.
        """
        if not self._is_open:
            raise InputError("step works only inside `with greenmec.Session(...) as session:`")
        self._require_agents()
        budget_s = self._budget(budget_s)
        result, inputs = self._steps.step(gains, bits, budget_s)
        if backlog := self._steps.backlog:
            self.backlog_bits = backlog.bits.copy()
        layout, plan = inputs.layout, self._feeder.plan
        if result.has_compute:
            return shown(result, Network(plan.settings, layout))
        return shown(result, Places(layout.every_ue, layout.stations, plan.settings.radio.uplink_s))

    def _budget(self, given: float | None) -> float:
        if given is None:
            settings = self._feeder.plan.settings
            assert settings.periods
            is_live = self._scenario.periods.live
            return settings.periods.interval_s if is_live else settings.network.deadline_s
        if isinstance(given, bool) or not (isinstance(given, Real) and 0 < given <= _MOST_S):
            raise InputError(
                f"budget_s is a number of seconds above 0, such as 0.05, not {given!r}"
            )
        if not self._feeder.plan.settings.is_live:
            self._go_live()
        return float(given)

    def _wait(self, waited_s: float) -> None:
        self._require_agents()
        time.sleep(min(_POLL_S + waited_s / 50, 0.1))

    def _require_agents(self) -> None:
        if self._failure:
            raise self._failure
        if self.result:
            raise GreenmecError(f"the session has ended: {self.result.reason}")

    def __exit__(self, kind: type[BaseException] | None, *_: object) -> None:
        assert self._thread
        self._is_open = False
        self._feeder.end(self._storage)
        if kind is KeyboardInterrupt and self._steps.read < self._feeder.periods:
            return  # the agents end by themselves after this period, or with this program
        self._thread.join()
        if self._out is None and self.result and self.result.status != "agent_lost":
            self.result = with_tables(self.result, in_memory_copy(self._storage.folder))
            run_folder.remove(self._storage.folder)
        if self.result:
            self.result = shown(self.result, self._storage.folder)
        if self._failure and kind is None:
            raise self._failure
