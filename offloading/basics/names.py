"""Agent names, which also serve as file names and Compose services.

The name of an operator or a provider may be any text. If it is not plain letters and digits with
inner `-` or `_`, or differs from another only by case, its agent gets a spelling with a checksum,
such as `inp-harbour-net-630ab774`. Results keep the name as typed.
"""

import re
import unicodedata
from collections import Counter
from collections.abc import Iterable
from functools import lru_cache
from hashlib import blake2b

COORDINATOR = "coordinator"
DATACENTER = "datacenter"
MVNO = "mvno"
INP = "inp"

_SAFE = r"[A-Za-z0-9](?:[A-Za-z0-9_-]{0,46}[A-Za-z0-9])?"
AGENT_NAME = rf"^(?:{COORDINATOR}|{DATACENTER}|(?:{MVNO}|{INP})-{_SAFE})$"


def agent_names(role: str, owners: Iterable[str]) -> dict[str, str]:
    """The agent name of each owner. An unsafe name is spelled in ASCII and gets a checksum."""
    distinct = set(owners)
    spellings = Counter(owner.lower() for owner in distinct)
    names = {}
    for owner in distinct:
        safe = re.fullmatch(_SAFE, owner) and not re.search("__|_-|-_", owner)
        # Some file systems, and Compose, cannot tell "Red" from "red".
        names[owner] = f"{role}-{owner if safe and spellings[owner.lower()] == 1 else _slug(owner)}"
    return dict(sorted(names.items(), key=lambda item: agent_order(item[1])))


def _slug(owner: str) -> str:
    plain = unicodedata.normalize("NFKD", owner).encode("ascii", "ignore").decode()
    words = re.findall("[a-z0-9]+", plain.lower()[:32])
    return "-".join([*words, blake2b(owner.encode(), digest_size=4).hexdigest()])


def is_agent_name(name: object) -> bool:
    return isinstance(name, str) and re.fullmatch(AGENT_NAME, name) is not None


def role_of(agent: str) -> str:
    return agent.partition("-")[0]


def agent_order(agent: str) -> tuple[int, int, str]:
    """The one order in which agents are listed and their numbers summed; 2 comes before 10."""
    return (COORDINATOR, DATACENTER, MVNO, INP).index(role_of(agent)), len(agent), agent


def peers_of(agent: str, agents: Iterable[str]) -> list[str]:
    """The coordinator and the MVNOs talk to every other role; InPs and data center never meet."""
    return list(_peers_of(agent, tuple(agents)))


@lru_cache(maxsize=256)  # each period asks anew
def _peers_of(agent: str, agents: tuple[str, ...]) -> list[str]:
    role = role_of(agent)
    return [
        other
        for other in sorted(agents, key=agent_order)
        if role_of(other) != role and {role, role_of(other)} != {INP, DATACENTER}
    ]
