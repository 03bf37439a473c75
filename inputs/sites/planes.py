"""A file that stayed in the plane of its projection, beside one that is not in that plane."""

from dataclasses import replace

from greenmec.inputs.geometry.projections import are_alike
from greenmec.inputs.sites.sites import SiteFile


def matched(file: SiteFile, other: SiteFile) -> SiteFile:
    """In degrees, if the other is in degrees or declares another plane."""
    plane, others = file.table.declared.plane, other.table.declared.plane
    if plane is None or (points := file.sites.positions) is None:
        return file
    if not other.sites.geographic and (others is None or are_alike(plane.code, others.code)):
        return file
    if (later := file.later) and later.points is not None:
        later = replace(later, points=plane.in_degrees(later.points / plane.unit_m))
    sites = replace(file.sites, positions=plane.in_degrees(points / plane.unit_m), geographic=True)
    return replace(file, sites=sites, later=later)
