"""The copy of a trace follows its original through all that can happen to that."""

from functools import partial

import msgpack
import pytest
from hypothesis import given
from hypothesis import strategies as st

from greenmec.launcher.hosts import mirror
from greenmec.launcher.hosts.agent_folder import PIECE_BYTES, read_piece
from greenmec.offloading.basics.storage import FolderStorage, read

NAME, EARLIER = "traces/a.trace", "earlier/traces/a.trace"
EVENTS = st.sampled_from(["grows", "grows much", "is torn", "is begun anew", "is copied"])


@given(st.lists(EVENTS, max_size=12), st.randoms(use_true_random=True))
def test_it_is_the_same_and_a_new_file_only_if_its_original_is(tmp_path_factory, events, random):
    host, copy = (FolderStorage(tmp_path_factory.mktemp(name)) for name in ("host", "copy"))
    part, seen = 0, None
    host.append(NAME, header := msgpack.packb({"part": part}))
    for event in [*events, "is copied"]:
        if event.startswith("grows"):
            host.append(NAME, random.randbytes(PIECE_BYTES + 9 if "much" in event else 50))
        elif event == "is torn":
            host.truncate(NAME, max(len(read(host, NAME)) - 20, len(header)))
        elif event == "is begun anew":
            host.move(NAME, EARLIER)
            host.append(NAME, msgpack.packb({"part": (part := part + 1)}))
        else:
            mirror.update_copy(partial(read_piece, host.folder), NAME, copy.folder)
            assert read(copy, NAME) == read(host, NAME)
            now = part, (copy.folder / NAME).stat().st_ino
            assert seen is None or (now[0] == seen[0]) == (now[1] == seen[1])
            seen = now


@pytest.mark.parametrize("is_begun", [False, True])
def test_the_end_of_a_moved_trace_is_not_lost(tmp_path, is_begun):
    host, copy = FolderStorage(tmp_path / "host"), FolderStorage(tmp_path)
    update = partial(mirror.update_copy, partial(read_piece, host.folder), NAME, tmp_path)
    host.append(NAME, b"first")
    update()
    host.append(NAME, b" and last")
    host.move(NAME, EARLIER)
    if is_begun:
        host.append(NAME, b"next")
    update()
    assert (read(copy, EARLIER), read(copy, NAME)) == (b"first and last", b"next" * is_begun)
