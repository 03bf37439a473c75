"""The large part of an agent's state that never changes, such as its links, is written once."""

from hashlib import blake2b
from typing import Any

from greenmec.agents.runtime import checkpoint
from greenmec.offloading.basics.storage import Storage

LARGE_BYTES = 1 << 18


class FixedState:
    """The first checkpoint with large attributes puts them in a file of their own.

    Later ones only name those that are still the same, so the file is never written again.
    """

    def __init__(self, storage: Storage, agent: str) -> None:
        self._storage, self._name = storage, f"{agent}.fixed"
        self._digests: dict[str, bytes] = {}
        self.size = 0  # of all attributes, at the last checkpoint

    def split(self, attributes: dict[str, Any]) -> tuple[dict[str, Any], list[str]]:
        """The attributes that a checkpoint must hold, and the names of the others."""
        packed = {name: checkpoint.pack(value) for name, value in attributes.items()}
        self.size = sum(map(len, packed.values()))
        large = {name: data for name, data in packed.items() if len(data) >= LARGE_BYTES}
        digests = {name: _digest(data) for name, data in large.items()}
        if large and not self._digests:
            checkpoint.save(self._storage, self._name, {"attributes": large}, sync=True)
            self._digests = digests
        fixed = [name for name, digest in digests.items() if self._digests.get(name) == digest]
        return {name: value for name, value in attributes.items() if name not in fixed}, fixed

    def load(self, names: list[str]) -> dict[str, Any]:
        if not names:
            return {}
        large = checkpoint.load(self._storage, self._name, required=True)["attributes"]
        self._digests = {name: _digest(data) for name, data in large.items()}
        return {name: checkpoint.unpack(large[name]) for name in names}

    def discard(self) -> None:
        """Once no checkpoint refers to it."""
        self._storage.truncate(checkpoint.state_name(self._name), 0)


def _digest(data: bytes) -> bytes:
    return blake2b(data, digest_size=16).digest()
