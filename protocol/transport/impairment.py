"""Delay, jitter and loss added to an agent's outgoing links on request."""

import random

from greenmec.offloading.model.settings import Network


class Impairment:
    def __init__(self, network: Network, seed: str) -> None:
        self._network = network
        self._random = random.Random(seed)
        self.active = bool(network.delay_s or network.jitter_s or network.loss)

    def delays(self) -> list[float]:
        """When each copy of one frame is to arrive: none if it is lost."""
        if self._random.random() < self._network.loss:
            return []
        return [self._network.delay_s + self._network.jitter_s * self._random.random()]
