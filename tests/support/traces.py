"""What a scenario makes of a trace."""

import io
import tarfile

from support.site_files import zip_of

from greenmec import Scenario

PLT_HEAD = "Made up\nWGS 84\nAltitude is in Feet\nReserved 3\n0,2,255,Track,0,0,2,255\n0\n"


def traced(folder, content, name="trace.csv", **settings):
    """A setting's name has __ for its dot, and one without is of [mobility]."""
    path = folder / name
    if content is not None:
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
    keys = (key.replace("__", ".") if "__" in key else f"mobility.{key}" for key in settings)
    changes = dict(zip(keys, settings.values(), strict=True))
    return Scenario().replace({"mobility.trace": path} | changes)


def places(scenario, digits=6):
    """For each period, the position of each UE that is present."""
    layouts = (inputs.layout.ues for inputs in scenario.world())
    return [
        dict(zip(ues.ids, map(tuple, ues.positions.round(digits).tolist()), strict=True))
        for ues in layouts
    ]


def xs(scenario, digits=4):
    """As `places`, with only the x or the latitude."""
    return [{ue: at[0] for ue, at in period.items()} for period in places(scenario, digits)]


def packed(path, files):
    """As a zip, a tar archive or a folder, by its name."""
    files = {
        name: data if isinstance(data, bytes) else data.encode() for name, data in files.items()
    }
    if path.suffix == ".zip":
        path.write_bytes(zip_of(files))
    elif ".tar" in path.suffixes:
        with tarfile.open(path, "w:" + path.name.partition(".tar")[2].lstrip(".")) as archive:
            for name, data in files.items():
                member = tarfile.TarInfo(name)
                member.size = len(data)
                archive.addfile(member, io.BytesIO(data))
    else:
        for name, data in files.items():
            (path / name).parent.mkdir(parents=True, exist_ok=True)
            (path / name).write_bytes(data)
    return path
