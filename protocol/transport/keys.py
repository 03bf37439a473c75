"""CURVE key pairs. A secret key lives in one file that only its owner can read."""

from pathlib import Path
from typing import Annotated

import zmq
from pydantic import AfterValidator
from zmq.utils import z85

from greenmec.offloading.basics.errors import InputError
from greenmec.offloading.basics.files import read_bytes, write_atomically

_Z85 = set("0123456789abcdefghijklmnopqrstuvwxyzABCDEFGHIJKLMNOPQRSTUVWXYZ.-:+=^!/*?&<>()[]{}@%$#")
_SECRET_PREFIX = "greenmec-secret-key-1 "


def _is_key(text: str) -> bool:
    try:
        return len(text) == 40 and set(text) <= _Z85 and len(z85.decode(text)) == 32
    except Exception:  # five characters can stand for more than four bytes hold
        return False


def _public_key(text: str) -> str:
    if not _is_key(text):
        raise ValueError("not a public key, which is the 40 characters that keygen prints")
    return text


PublicKey = Annotated[str, AfterValidator(_public_key)]


def new_secret() -> str:
    return zmq.curve_keypair()[1].decode()


def public_key_of(secret: str) -> str:
    return zmq.curve_public(secret.encode()).decode()


def as_file(secret: str) -> bytes:
    return f"{_SECRET_PREFIX}{secret}\n".encode()


def write_secret(path: Path, secret: str) -> None:
    write_atomically(path, as_file(secret), mode=0o600)


def read_secret(path: Path) -> str:
    text = read_bytes(path).decode("ascii", "replace").strip()
    secret = text.removeprefix(_SECRET_PREFIX)
    if secret == text or not _is_key(secret):
        raise InputError(f"{path} is not a greenmec secret key")
    if path.stat().st_mode & 0o077:
        raise InputError(f"{path} can be read by other users: run chmod 600 on it")
    return secret


def new_pair(path: Path) -> str:
    """Write a new secret key there, and return its public half."""
    write_secret(path, secret := new_secret())
    return public_key_of(secret)
