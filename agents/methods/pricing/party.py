"""What all four roles of method `pricing` keep track of alike."""

from greenmec.agents.methods.pricing import market
from greenmec.agents.roles.agent import Agent


class Passing(Agent):
    # These also serve a checkpoint of format 1, in which every pass has the same rounds.
    passes_begun, price_of_pass = 1, 0.0

    def count_a_pass(self, floor_price: float) -> None:
        self.passes_begun = self.passes_begun + 1 if self.iteration else 1
        self.price_of_pass, self.round = floor_price, 0

    @property
    def pace(self) -> market.Pace:
        return market.pace_of(self, self.passes_begun - 1, self.price_of_pass)
