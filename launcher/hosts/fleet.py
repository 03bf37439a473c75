"""The agents of a run on other hosts, seen through their lines."""

from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import Any, Self, TypeVar

from greenmec.launcher.folder import status
from greenmec.launcher.folder.run_folder import saved_with_its_log
from greenmec.launcher.hosts.home import PIECE_BYTES, output_files
from greenmec.launcher.hosts.keeper import ENDED_WELL
from greenmec.launcher.hosts.line import Line, LineDownError
from greenmec.offloading.basics.errors import GreenmecError
from greenmec.offloading.basics.files import write_atomically
from greenmec.offloading.basics.names import COORDINATOR
from greenmec.offloading.model.result import RESULT, Result
from greenmec.offloading.model.settings import Shared

Report = dict[str, Any]
Value = TypeVar("Value")
_AT_ONCE = 8  # sshd turns away more than ten logins at a time


class Fleet:
    def __init__(self, lines: dict[str, Line]) -> None:
        self.lines = lines
        self.agents_on: dict[Line, list[str]] = {}
        for agent, line in lines.items():
            self.agents_on.setdefault(line, []).append(agent)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.on_each_line(Line.close)

    def on_each_line(self, action: Callable[[Line], Value]) -> dict[Line, Value]:
        with ThreadPoolExecutor(_AT_ONCE) as pool:
            return dict(zip(self.agents_on, pool.map(action, self.agents_on), strict=True))

    def for_each(self, action: Callable[[Line, str], Value]) -> dict[str, Value]:
        done = self.on_each_line(lambda line: {a: action(line, a) for a in self.agents_on[line]})
        return {agent: done[line][agent] for agent, line in self.lines.items()}

    def try_each(self, action: str) -> dict[str, Any]:
        """Each agent's answer, or the error in its place."""

        def on(line: Line) -> dict[str, Any]:
            answers: dict[str, Any] = {}
            for agent in self.agents_on[line]:
                try:
                    answers[agent] = line.ask(action, agent=agent)
                except GreenmecError as error:
                    answers[agent] = error
            return answers

        return {
            agent: one for part in self.on_each_line(on).values() for agent, one in part.items()
        }

    def status(self) -> status.Status:
        agents = {
            agent: status.without_news(f"unreachable: {report}")
            if isinstance(report, GreenmecError)
            else report["status"] or status.without_news("not started")
            for agent, report in self.try_each("report").items()
        }
        return status.of_run(agents, None, None)

    def bring_back(self, folder: Path, ended: dict[str, Report], settings: Shared) -> Result:
        """If the run has failed, a host that cannot be reached is done without."""
        failed = [agent for agent, report in ended.items() if report["code"] not in ENDED_WELL]
        has_result = COORDINATOR in ended and COORDINATOR not in failed

        def copy_files(line: Line, agent: str) -> None:
            ask = line.insist if has_result else line.ask
            try:
                for name in output_files(agent):
                    if name != RESULT:
                        _copy(ask, agent, name, folder)
            except LineDownError:
                if has_result:
                    raise

        self.for_each(copy_files)
        if COORDINATOR in ended:
            _copy(self.lines[COORDINATOR].insist, COORDINATOR, RESULT, folder)
        result = Result.load_if_there(folder)
        if result and result.status != "agent_lost":
            return result
        if result is None:
            if not failed:
                raise LineDownError(
                    f"{self.lines[COORDINATOR].name} has not told how the run ended"
                )
            result = Result.lost(settings, failed[0], ended[failed[0]]["fate"], 0)
        return saved_with_its_log(result, folder)


def _copy(ask: Callable[..., Any], agent: str, name: str, folder: Path) -> None:
    def pieces(piece: bytes) -> Iterator[bytes]:
        offset = 0
        while True:
            yield piece
            if len(piece) < PIECE_BYTES:
                return
            offset += len(piece)
            piece = ask("read", agent=agent, name=name, offset=offset) or b""

    if (first := ask("read", agent=agent, name=name, offset=0)) is not None:
        write_atomically(folder / name, pieces(first))
