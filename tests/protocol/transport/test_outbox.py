"""Links between real agents that are cut one way, or answered by something else."""

import asyncio
import shutil
from contextlib import asynccontextmanager, suppress

import pytest
from support import SMALL_TOML, cli, finished, iterations_done, started, until
from support.deployments import deployed

import greenmec

pytestmark = pytest.mark.slow
SLOW_TOML = SMALL_TOML + "[network]\ndelay_s = 0.02\n"


@asynccontextmanager
async def web_server(hosts):
    answered = []

    async def unavailable(reader, writer):
        answered.append(writer.write(b"HTTP/1.1 503 Service Unavailable\r\n\r\n"))
        with suppress(OSError):
            await reader.read(1 << 16)
            await asyncio.sleep(0.1)
        writer.close()

    async with await asyncio.start_server(unavailable, "127.0.0.1", hosts.ports["inp-1"]):
        await until(lambda: len(answered) >= 3)
        yield


@asynccontextmanager
async def agent_without_encryption(hosts):
    home = hosts.out.with_name("plain")
    cli("deploy", hosts.scenario, "--hosts", hosts.file, "--no-encrypt", "--out", home)
    async with started("agent", home / "inp-1", "--out", home / "out"):
        await until((home / "out/traces/inp-1.trace").exists)
        yield


@pytest.mark.parametrize("stranger", [web_server, agent_without_encryption])
async def test_a_run_goes_on_after_a_stranger_has_held_an_agents_port(
    tmp_path, small_run, stranger
):
    async with deployed(tmp_path, SLOW_TOML) as hosts:
        await hosts.start_the_rest()
        await until(lambda: iterations_done(hosts.out) > 2)
        hosts.processes["inp-1"].kill()
        await hosts.processes["inp-1"].wait()
        async with stranger(hosts):
            await until(lambda: "another program, or has other keys" in hosts.log("mvno-1"))
        await hosts.start("inp-1")
        await hosts.succeeds()
    assert greenmec.load_result(hosts.out).allocation == small_run.allocation


class Gateway:
    """Carries one directed link. While it is `cut`, it swallows every byte."""

    def __init__(self, target, cut):
        self.target, self.cut = target, cut

    async def _pump(self, reader, writer):
        with suppress(OSError):
            while data := await reader.read(1 << 16):
                if not self.cut:
                    writer.write(data)
        writer.close()

    async def serve(self, reader, writer):
        try:
            far_reader, far_writer = await asyncio.open_connection("127.0.0.1", self.target)
        except OSError:
            return writer.close()
        return await asyncio.gather(self._pump(reader, far_writer), self._pump(far_reader, writer))


async def route(hosts, sender, receiver, *, cut):
    gateway = Gateway(hosts.ports[receiver], cut)
    server = await asyncio.start_server(gateway.serve, "127.0.0.1", 0)
    hosts.stack.callback(server.close)
    hosts.readdress(sender, receiver, f"127.0.0.1:{server.sockets[0].getsockname()[1]}")
    return gateway


@pytest.mark.parametrize(
    ("sender", "receiver", "from_the_start"),
    [("mvno-1", "inp-1", True), ("datacenter", "coordinator", False)],
)
async def test_a_link_cut_one_way_ends_the_run_with_both_its_ends_named(
    tmp_path, sender, receiver, from_the_start
):
    async with deployed(tmp_path, SLOW_TOML + "deadline_s = 8") as hosts:
        gateway = await route(hosts, sender, receiver, cut=from_the_start)
        await hosts.start_the_rest()
        await until(lambda: from_the_start or iterations_done(hosts.out))
        gateway.cut = True
        endings = await hosts.ends()
    for code, output in endings.values():
        assert code == 5 and f"cannot reach {receiver} at 127.0.0.1:" in output, output
        assert "start every agent again" in output and "--resume" not in output
    reason = greenmec.load_result(hosts.out).reason
    assert sender in reason and "silent" not in reason


async def test_a_link_that_swallowed_bytes_for_a_while_recovers(tmp_path, small_run):
    async with deployed(tmp_path, SLOW_TOML) as hosts:
        gateway = await route(hosts, "inp-1", "mvno-2", cut=False)
        await hosts.start_the_rest()
        await until(lambda: iterations_done(hosts.out))
        gateway.cut = True
        await until(lambda: "waiting for mvno-2" in hosts.log("inp-1").partition("are ready")[2])
        gateway.cut = False
        await hosts.succeeds()
    assert greenmec.load_result(hosts.out).allocation == small_run.allocation


async def test_a_name_that_does_not_resolve_is_in_the_result(tmp_path):
    nowhere = "no..name:7100"  # refused without asking a name server
    async with deployed(tmp_path, SMALL_TOML + "[network]\ndeadline_s = 8") as hosts:
        hosts.readdress("mvno-1", "inp-1", nowhere)
        await hosts.start_the_rest()
        await hosts.ends()
        assert "its name does not resolve" in greenmec.load_result(hosts.out).reason

        shutil.rmtree(hosts.out)
        hosts.readdress("coordinator", "inp-1", nowhere)
        manifest = hosts.bundles / "coordinator/bundle.toml"
        manifest.write_text(manifest.read_text().replace("timeout_s = 900", "timeout_s = 3"))
        await hosts.start("coordinator")
        await finished(hosts.processes["coordinator"])
    assert "inp-1 (its name does not resolve) did not" in greenmec.load_result(hosts.out).reason
