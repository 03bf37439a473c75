"""A network from the contents of its files."""

import io
import zipfile

from scipy.io import savemat

from greenmec import Scenario

UES = "id,mvno,bits,lat,lon\n007,Café,2500000,54.3201,10.1402\n08,b,4000000,54.3209,10.1411\n"
STATIONS = "id,inp,lat,lon\nA,p,54.3205,10.1405\nB,q,54.3215,10.1425\n"


def layout(folder, ues=UES, stations=STATIONS, gains=None, name="ues.csv", **topology):
    for key, content in {"ues": ues, "stations": stations, "gains": gains}.items():
        if content is not None:
            path = topology[key] = folder / (name if key == "ues" else f"{key}.csv")
            path.write_bytes(content if isinstance(content, bytes) else content.encode())
    return Scenario(topology=topology).layout()


def zipped(**members):
    """A member's name has _ for its dot."""
    return zip_of({".".join(name.rsplit("_", 1)): content for name, content in members.items()})


def zip_of(members):
    packed = io.BytesIO()
    with zipfile.ZipFile(packed, "w", zipfile.ZIP_DEFLATED, compresslevel=1) as archive:
        for name, content in members.items():
            archive.writestr(name, content)
    return packed.getvalue()


def workbook(rows):
    import openpyxl

    book, saved = openpyxl.Workbook(), io.BytesIO()
    for row in rows:
        book.active.append(row)
    book.save(saved)
    return saved.getvalue()


def matlab_file(variables, **options):
    savemat(file := io.BytesIO(), variables, **options)
    return file.getvalue()
