"""MATLAB files with more in them than their matrix."""

import struct
import zlib

import numpy as np
import pytest
from scipy import sparse
from support.site_files import layout, matlab_file

from greenmec import InputError
from greenmec.inputs.sites import array_files

pytestmark = pytest.mark.filterwarnings("error")
MATRIX = np.array([[1e-4, 2e-5, 1e-6], [1e-7, 1e-5, 1e-3]])


def element(kind, content):
    return struct.pack("=II", kind, len(content)) + content + bytes(-len(content) % 8)


def flags(matlab_class):
    return element(6, struct.pack("=II", matlab_class, 0))


def numbers(name, matlab_class, kind, array):
    shape = element(5, struct.pack("=ii", *array.shape))
    content = element(kind, array.tobytes("F"))
    return element(14, flags(matlab_class) + shape + element(1, name) + content)


def an_object(name, of_class):
    """It only points into the nameless variable at the file's end."""
    names = b"".join(element(1, text) for text in (name, b"MCOS", of_class))
    pointer = np.array([[0xDD000000], [2], [1], [1], [1], [1]], np.uint32)
    return element(14, flags(17) + names + numbers(b"", 13, 6, pointer))


def compressed(variable):
    packed = zlib.compress(variable)
    return struct.pack("=II", 15, len(packed)) + packed


HEADER, H = matlab_file({"H": MATRIX})[:128], numbers(b"H", 6, 9, MATRIX)
WORKSPACE = numbers(b"", 9, 2, np.zeros((1, 64), np.uint8))
OBJECTS = [an_object(b"note", b"string"), an_object(b"sites", b"table")]
BESIDE = [*OBJECTS, H, an_object(b"when", b"datetime"), WORKSPACE]
FORMS = {
    "objects": HEADER + b"".join(BESIDE),
    "compressed objects": HEADER + b"".join(map(compressed, BESIDE)),
    "struct and cell": matlab_file(
        {"s": {"a": MATRIX}, "c": np.array([["a", 1]] * 2, "O"), "H": MATRIX}
    ),
    "version 4": matlab_file({"note": "text", "noise": 1e-9, "H": MATRIX}, format="4"),
    "sparse version 4": matlab_file({"H": sparse.coo_array(MATRIX)}, format="4"),
    "big-endian version 4": struct.pack(">5I", 1000, 2, 3, 0, 2)
    + b"H\0"
    + MATRIX.astype(">f8").tobytes("F"),
}


@pytest.mark.parametrize("form", FORMS)
def test_the_matrix_is_found(tmp_path, form):
    assert layout(tmp_path, None, None, FORMS[form]).links.gain == pytest.approx(MATRIX.ravel())


@pytest.mark.parametrize(
    ("gains", "part", "words"),
    [
        (HEADER + b"".join([*OBJECTS, WORKSPACE]), None, "of numbers, only note, sites. Save"),
        (FORMS["objects"], "sites", "no matrix sites, only note, sites, H, when"),
        (FORMS["compressed objects"][:300], None, "not a readable .mat"),
        (matlab_file({"H": sparse.coo_array((10**5, 1000))}), None, "100,000,000 or more entries"),
    ],
    ids=["no matrix", "a table", "cut off", "huge and sparse"],
)
def test_refusals_name_their_cause(tmp_path, gains, part, words):
    with pytest.raises(InputError, match=words):
        layout(tmp_path, None, None, gains, parts={"gains": part} if part else {})


def test_only_the_matrix_is_unpacked_and_only_up_to_the_limit(tmp_path, monkeypatch):
    monkeypatch.setattr(array_files, "MAX_TABLE_BYTES", 10_000)
    gains = matlab_file({"H": MATRIX, "large": np.full((50, 50), 1e-6)}, do_compression=True)
    assert len(layout(tmp_path, None, None, gains, parts={"gains": "H"}).ues) == 2
    with pytest.raises(InputError, match="limit of 10,000"):
        layout(tmp_path, None, None, gains, parts={"gains": "large"})
