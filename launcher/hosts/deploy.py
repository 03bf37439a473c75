"""Bundles for separate hosts: all at once from a scenario, or by each party from its own files."""

from dataclasses import replace
from pathlib import Path

import numpy as np

from greenmec.agents.loading.finding import load_method
from greenmec.agents.methods.method import Method
from greenmec.agents.roles.bundle import DATA, MANIFEST, SECRET, Bundle, Manifest, OwnData
from greenmec.inputs.scenario import delay
from greenmec.inputs.scenario.assemble import course_of, own_ues
from greenmec.inputs.scenario.channels import given_channels, require_one_bandwidth_throughout
from greenmec.inputs.scenario.compute import departures_of, with_devices, with_servers
from greenmec.inputs.scenario.over_time import schedule_of
from greenmec.inputs.scenario.scenario import Scenario
from greenmec.inputs.sites import gains, position_warnings
from greenmec.inputs.sites.file_settings import FileSettings
from greenmec.inputs.sites.sites import SiteFile, read_stations
from greenmec.inputs.sites.topology import Topology
from greenmec.launcher.folder import places
from greenmec.launcher.folder.plan import Plan, fit_for_the_clock, refuse_departures
from greenmec.launcher.folder.run_folder import is_empty, remove, require_empty
from greenmec.launcher.hosts.hosts_file import Host
from greenmec.offloading.basics.errors import InputError, warn
from greenmec.offloading.basics.limits import ENDLESS
from greenmec.offloading.basics.names import INP, MVNO, role_of
from greenmec.offloading.basics.validation import validated
from greenmec.offloading.model.layout import Sites
from greenmec.offloading.model.parameters import QUEUES
from greenmec.offloading.model.settings import Shared
from greenmec.offloading.periods.trajectory import LinkRows, Trajectory
from greenmec.protocol.transport import keys


def make_way(folder: Path, overwrite: bool) -> None:
    """Overwriting removes the files of earlier bundles, and nothing else."""
    require_empty(folder, overwrite)
    for manifest in list(folder.glob(f"*/{MANIFEST}")):
        for name in (SECRET, DATA, places.IN_BUNDLE, MANIFEST):
            remove(manifest.with_name(name))
        if is_empty(manifest.parent):
            remove(manifest.parent)


def deploy_to_hosts(plan: Plan, hosts: dict[str, Host], folder: Path) -> None:
    """An agent whose line has a `key` keeps its secret to itself; the others get a new pair."""
    encrypt = plan.scenario.network.encrypt is not False
    bundle_folders = {name: folder / name for name in hosts}
    contacts = {}
    for name, host in hosts.items():
        key = (host.key or keys.new_pair(bundle_folders[name] / SECRET)) if encrypt else None
        contacts[name] = host.contact(key)
    for bundle in plan.bundles(contacts, {name: host.bind for name, host in hosts.items()}):
        bundle.save(bundle_folders[bundle.name])
        if bundle.data and not bundle.settings.periods:
            side = plan.layout.ues if role_of(bundle.name) == MVNO else plan.layout.stations
            own = side.take(bundle.data.rows)
            places.save(own, plan.scenario.radio.uplink_s, bundle_folders[bundle.name])


def own_bundle(
    name: str, scenario: Scenario, hosts: dict[str, Host], run: str, secret: str | None
) -> Bundle:
    """One party's bundle. Of the scenario's files it reads only those of its own role."""
    if name not in hosts:
        raise InputError(f"the hosts file has no line for {name}")
    scenario = scenario.with_method_read()
    method = load_method(scenario.algorithm.method, scenario.code)
    encrypt = scenario.network.encrypt is not False
    if encrypt:
        if keyless := [agent for agent, host in hosts.items() if not host.key]:
            raise InputError(f"the hosts file has no key for {keyless[0]}: see greenmec keygen")
        if secret is None:
            raise InputError(f"{name} needs its secret key: pass --key")
        if keys.public_key_of(secret) != hosts[name].key:
            raise InputError(f"--key is not the key that the hosts file lists for {name}")
    scenario = fit_for_the_clock(scenario, method)
    settings = _agreed_settings(scenario, method)
    manifest = {
        "run": run,
        "name": name,
        "bind": hosts[name].bind,
        "trace": scenario.trace.level,
        "settings": settings,
        "code": scenario.code,
        "agents": {
            agent: host.contact(host.key if encrypt else None) for agent, host in hosts.items()
        },
    }
    readers = {MVNO: _own_ues, INP: _own_stations}
    data = readers[role_of(name)](name, scenario, settings) if role_of(name) in readers else None
    refuse_departures([QUEUES] * bool(scenario.queues), method, scenario)
    if data:
        changes = (data.trajectory.devices or data.trajectory.servers) if data.trajectory else None
        refuse_departures(own := departures_of(settings, data.sites, changes), method, scenario)
        delay.refuse_costs(settings.queues, own)
        if delay.PRICE in own and not settings.prices_time:
            raise InputError(
                f"{name} has a price on time, and no other party sees its file: all must set "
                f"compute.{delay.PRICE}, to 0 if only files give it"
            )
        if data.bits is not None:
            delay.review(settings, data.sites, data.bits, data.trajectory or Trajectory())
    return Bundle(validated(Manifest, manifest, "bundle"), data)


def _agreed_settings(scenario: Scenario, method: Method) -> Shared:
    """No party sees the others' files, so nothing shared may follow from them."""
    periods, mobility = scenario.periods, scenario.mobility
    departs = method.knows_compute
    priced = departs and method.knows_infrastructure
    has_a_price = bool(scenario.compute and scenario.compute.ends(delay.PRICE))
    prices_time = has_a_price and method.knows_delay and not scenario.queues
    settings = scenario.shared_as(departs=departs, priced=priced, prices_time=prices_time)
    if settings.queues and not (periods.count or periods.live):
        raise InputError("under [queues] all parties must agree on periods.count: set it")
    if mobility.trace and None in (periods.count, periods.interval_s, mobility.start):
        raise InputError(
            "parties with their own traces must agree on periods.count, periods.interval_s and "
            "mobility.start: set all three"
        )
    count = periods.count or (ENDLESS if periods.live else 1)
    needs_a_schedule = mobility.trace or periods.draws_tasks or periods.live or settings.queues
    if count == 1 and not needs_a_schedule:
        return settings
    interval_s = periods.interval_s or scenario.radio.uplink_s
    schedule = schedule_of(periods, mobility, count, interval_s, ues_from_file=True)
    return settings.model_copy(update={"periods": schedule})


def _own_ues(name: str, scenario: Scenario, settings: Shared) -> OwnData:
    of_files = _for_one_owner(scenario, settings)
    topology, lenient = of_files.topology, of_files.lenient
    file, bits, timing = own_ues(of_files, scenario.mobility)
    if file is None:
        raise InputError(f"{name} needs its UE file: pass --ues")
    if file.sites.positions is None and not topology.gains:
        raise InputError(
            f"{file.table.name} has no positions, and no party can draw them without the others' "
            "files: add x and y or latitude and longitude, or pass --gains"
        )
    if "arrival" in file.table and not scenario.mobility.trace:
        warn(
            f"{file.table.name}: its first arrival is in period 1, and no party sees the others' "
            "times. Unless all logs begin together, give each as mobility.trace, with one start"
        )
    sites, trajectory, links, sbs_ids = _owned(name, file, topology), course_of(file), None, None
    if trajectory.tracks and timing.ues_stay and (schedule := settings.periods):
        tracks = trajectory.tracks.held_until((schedule.count - 1) * schedule.interval_s)
        trajectory = replace(trajectory, tracks=tracks)
    if scenario.compute:
        sites = with_devices(
            sites, file.changes, file.origin, scenario.compute, scenario.queues, settings
        )
    if topology.gains:
        read = gains.link_up(gains.read_cells(topology, lenient=lenient), file, None)
        if read.period is None:
            gains.require_links(file.sites, read.links, file, topology.gains)
        if read.step_s:
            warn(
                f"{topology.gains}: its first time is period 1, and no party sees the others' "
                "times. Unless all logs begin together, give each a period column"
            )
        links, sbs_ids = read.links, read.sbs_ids
        trajectory = replace(trajectory, gains=LinkRows.of(links, read.period))
    rows = np.arange(len(sites))
    if settings.periods:
        return OwnData(sites, rows, bits, None, sbs_ids, trajectory)
    if trajectory.periods_held(scenario.radio.uplink_s):
        raise InputError("these files have periods, so all parties must agree on periods.count")
    return OwnData(sites, rows, bits, links, sbs_ids)


def _own_stations(name: str, scenario: Scenario, settings: Shared) -> OwnData:
    of_files = _for_one_owner(scenario, settings)
    if not (topology := of_files.topology).stations:
        raise InputError(f"{name} needs its station file: pass --stations")
    file = read_stations(of_files, needs_positions=False)
    sites, rows = _owned(name, file, topology), np.arange(len(file.sites))
    if scenario.compute:
        sites = with_servers(
            sites, file.changes, file.origin, scenario.compute, scenario.infrastructure, settings
        )
    if settings.interference:
        sites = replace(sites, channels=_own_channels(file, settings.interference.channels))
        require_one_bandwidth_throughout(sites, file.changes, settings)
    if file.changes and not settings.periods:
        raise InputError("this file has periods, so all parties must agree on periods.count")
    return OwnData(
        sites, rows, trajectory=Trajectory(servers=file.changes) if file.changes else None
    )


def _own_channels(file: SiteFile, count: int) -> list[str]:
    if given := given_channels(file.sites, (file.reading(),), count):
        return given
    remedy = "add a column channel, with names that all InPs use alike"
    if count > 1:
        raise InputError(
            f"{file.table.name} names no channels, and no party can deal out "
            f"interference.channels without the others' SBSs: {remedy}"
        )
    warn(
        f"{file.table.name} names no channels, so its SBSs are on channel '1'. An InP that calls "
        f"that channel otherwise would not hear them: to be sure, {remedy}"
    )
    return ["1"] * len(file.sites)


def _for_one_owner(scenario: Scenario, settings: Shared) -> FileSettings:
    topology = scenario.topology.model_copy(update={"mvnos": 1, "inps": 1})
    if topology.sample_ues or topology.sample_stations:
        raise InputError(
            "no party sees the others' files, so there is no sample of them all: remove "
            "topology.sample_ues and sample_stations"
        )
    interval_s = scenario.periods.interval_s or scenario.radio.uplink_s
    return FileSettings.of(topology, settings, interval_s, lenient=scenario.format == 1)


def _owned(name: str, file: SiteFile, topology: Topology) -> Sites:
    """The file's rows as this party's. Row numbers get its name, since every party has a row 1."""
    role, _, owner = name.partition("-")
    sites = file.sites
    position_warnings.review(file, topology)
    if role in file.table:
        owner = sites.owners[0]
        if strangers := [row for row, other in enumerate(sites.owners) if other != owner]:
            cause = f"this row is not {owner}'s, and a party's own file holds its own rows only"
            raise file.error(strangers[0], cause)
    is_named = "id" in file.table or "task" in file.table
    ids = sites.ids if is_named else [f"{owner}-{number}" for number in sites.ids]
    return replace(sites, ids=ids, owners=[owner] * len(ids))
