"""A third method: each UE takes its strongest SBS, and each SBS shares its time equally.

greenmec run --method examples/equal_shares.py
"""

from typing import Annotated

import numpy as np

from greenmec import Along, Floats, Inp, Ints, Method, Mvno, Payload, Stage


class Requests(Payload):
    kind, step = "requests", "ask"
    sbs: Annotated[Ints, Along("request", into="sbs")]


class Slots(Payload):
    kind, step = "slots", "answer"
    time: Annotated[Floats, Along("request", "s")]


class Operator(Mvno):
    def solve(self) -> Stage:
        link = self.ues.argmin(-self.snr)
        served = {inp: self.served_by(inp, link) for inp in self.inps}
        for inp, ues in served.items():
            self.send(inp, Requests(sbs=self.sbs[link[ues]] - self.first_sbs[inp]))
        time = np.zeros(len(link))
        for inp, ues in served.items():
            time[ues] = (yield from self.receive(inp, Slots)).time
        power = np.full(len(link), self.settings.radio.power_max_w)
        return self.finish(link, np.minimum(time, self.longest_time(link, power)), power)


class Provider(Inp):
    def solve(self) -> Stage:
        requests = yield from self.gather(self.mvnos, Requests)
        askers = np.bincount(np.concatenate([part.sbs for part in requests]))
        for mvno, part in zip(self.mvnos, requests, strict=True):
            self.send(mvno, Slots(time=self.settings.radio.uplink_s / askers[part.sbs]))
        return self.leave()


METHOD = Method(mvno=Operator, inp=Provider, messages=(Requests, Slots))
