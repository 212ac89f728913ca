"""Keep a checksum in a figure's metadata, which shows that xdms drew it and nobody edited it."""

import hashlib
import re
import zlib

#: The formats whose metadata matplotlib writes as plain text, and the field that names the program.
_FIELDS = {
    ".png": "Software",
    ".svg": "Creator",
    ".pdf": "Creator",
    ".ps": "Creator",
    ".eps": "Creator",
}
#: A seal is "xdms" and the SHA-256 of the file as it is with this blank in the seal's place.
_BLANK = b"xdms " + b"0" * 64
_SEAL = re.compile(rb"xdms [0-9a-f]{64}")
#: In a PNG, the type and the keyword of the chunk that holds the seal.
_PNG_CHUNK = b"tEXtSoftware\0"


def save_options(suffix: str) -> dict[str, dict[str, str]]:
    """Return the keywords that make `savefig` leave room for a seal, if the format has any."""
    field = _FIELDS.get(suffix.lower())
    return {"metadata": {field: _BLANK.decode()}} if field else {}


def _with_seal(content: bytes, place: re.Match[bytes], seal: bytes) -> bytes:
    """Return a figure's file with `seal` at the `place` of the one that it has."""
    before, after = content[: place.start()], content[place.end() :]
    if before.endswith(_PNG_CHUNK):  # each chunk ends in its CRC
        after = zlib.crc32(_PNG_CHUNK + seal).to_bytes(4, "big") + after[4:]
    return before + seal + after


def sealed(content: bytes) -> bytes:
    """Return a figure's file with its checksum in the room that was left for it."""
    if (place := _SEAL.search(content)) is None:
        return content
    checksum = hashlib.sha256(_with_seal(content, place, _BLANK)).hexdigest()
    return _with_seal(content, place, f"xdms {checksum}".encode())


def is_intact(content: bytes) -> bool:
    """Return whether a file is, byte for byte, a figure that xdms sealed."""
    return _SEAL.search(content) is not None and sealed(content) == content
