"""Nothing that an earlier `up` left in a volume can pass for this one's."""

from greenmec.launcher.compose import container
from greenmec.launcher.compose.mailbox import EXIT, LAUNCHER, Mailbox, living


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
