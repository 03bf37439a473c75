"""Nothing that an earlier `up` left in a volume can pass for this one's."""

from contextlib import ExitStack

import pytest
from support.containers import small_disk

from greenmec.launcher.compose import container
from greenmec.launcher.compose.mailbox import CONTAINER, DONE, EXIT, LAUNCHER, Mailbox, living


def test_a_sign_of_life_ends_with_its_holder_and_notes_belong_to_one_launcher(tmp_path):
    earlier, present = Mailbox(tmp_path, "earlier"), Mailbox(tmp_path, "present")
    with earlier.alive_as(LAUNCHER):
        earlier.put(EXIT, code=0)
        assert living(tmp_path / LAUNCHER) == "earlier" and not present.is_alive(LAUNCHER)
    assert living(tmp_path / LAUNCHER) is None
    assert earlier.get(EXIT)["code"] == 0 and present.get(EXIT) is None


def test_without_a_launcher_an_earlier_success_is_not_repeated(tmp_path, monkeypatch, capsys):
    earlier = Mailbox(tmp_path, "earlier")
    with earlier.alive_as(LAUNCHER):
        earlier.put(EXIT, code=0, text="converged")
    monkeypatch.setattr(container, "LAUNCHER_PATIENCE_S", 0.2)
    monkeypatch.setattr(container.signal, "signal", lambda *_: None)
    assert container.main("coordinator", tmp_path, tmp_path) == 1
    assert "there is no result" in capsys.readouterr().out


@pytest.mark.system
def test_the_last_words_of_both_sides_are_said_on_a_full_disk(tmp_path):
    with ExitStack() as stack:
        box = Mailbox(small_disk(stack, tmp_path / "disk", "size=100k"), "token")
        with box.alive_as(LAUNCHER), box.alive_as(CONTAINER):
            with pytest.raises(OSError, match="No space"):
                (box.volume / "trace").write_bytes(bytes(200_000))
            box.put(DONE, error="full")
            box.put(EXIT, code=5)
        assert (box.get(DONE)["error"], box.get(EXIT)["code"]) == ("full", 5)
