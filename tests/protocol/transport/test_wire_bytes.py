"""Our byte counts against a TCP relay between real agents, as in docs/reference/protocol.md."""

import asyncio
from collections import Counter
from contextlib import AsyncExitStack, suppress

import pytest
from support import free_ports
from support.deployments import SMALL_AGENTS, deployed

import greenmec
from greenmec.analysis.traces.reader import Traces

pytestmark = pytest.mark.slow


async def relay(target, streams):
    """Forwards to `target`, and keeps what each connection sent there."""

    async def pump(reader, writer, kept):
        with suppress(OSError):
            while data := await reader.read(1 << 16):
                kept += data
                writer.write(data)
        writer.close()

    async def serve(reader, writer):
        try:
            far_reader, far_writer = await asyncio.open_connection("127.0.0.1", target)
        except OSError:
            return writer.close()
        streams.append(sent := bytearray())
        return await asyncio.gather(
            pump(reader, far_writer, sent), pump(far_reader, writer, bytearray())
        )

    return await asyncio.start_server(serve, "127.0.0.1", 0)


def message_sizes(stream, handshake, encryption):
    """Cut a ZMTP 3 stream into frames, using up every byte."""
    sizes, at = [], handshake
    while at < len(stream):
        head = 9 if stream[at] & 2 else 2
        size = int.from_bytes(stream[at + 1 : at + head])
        assert head == (9 if size > 255 else 2)
        sizes.append(size - encryption)
        at += head + size
    assert at == len(stream)
    return sizes


@pytest.mark.parametrize(
    ("flags", "handshake", "encryption"), [(["--no-encrypt"], 92, 0), ([], 552, 33)]
)
async def test_a_relay_sees_our_bytes_plus_framing(tmp_path, flags, handshake, encryption):
    streams, lines = [], {}
    async with AsyncExitStack() as stack:
        for name, port in zip(SMALL_AGENTS, free_ports(5), strict=True):
            server = await relay(port, streams)
            stack.callback(server.close)
            front = server.sockets[0].getsockname()[1]
            lines[name] = f'{{address = "127.0.0.1:{front}", bind = "127.0.0.1:{port}"}}'
        async with deployed(tmp_path, lines=lines, flags=flags) as hosts:
            await hosts.start_the_rest()
            await hosts.succeeds()

    connected = [stream for stream in streams if len(stream) > handshake]
    seen = Counter(size for s in connected for size in message_sizes(s, handshake, encryption))
    traces = Traces(hosts.out)
    sent = [r for a in traces.present for r in traces.records(a) if r.event in ("send", "resend")]
    protocol = Counter(r.size for r in sent if r.seq and r.event == "send")
    assert sum(size * n for size, n in protocol.items()) == greenmec.load_result(hosts.out).bytes
    # Only a heartbeat or greeting, to a peer that is not there, may stay in its sender's queue.
    assert protocol <= seen <= Counter(r.size for r in sent)
    # A greeting spells out the settings.
    assert any(b"bandwidth_hz" in stream for stream in streams) == (not encryption)
