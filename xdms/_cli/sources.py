"""Find the files that the paths, globs and URLs of the command line name."""

import glob
from pathlib import Path
from urllib.parse import unquote

from fsspec import available_protocols
from fsspec.core import url_to_fs

_WEB = ("http://", "https://")
#: A path on this machine, or a URL that fsspec opens.
PathOrUrl = Path | str


def _without_file_scheme(pattern: str) -> str:
    """Return a file:// URL as a path, and any other pattern as it is."""
    for scheme in ("file://localhost", "file://", "local://"):
        if pattern.startswith(scheme):
            path = pattern.removeprefix(scheme)
            return path if Path(path).exists() else unquote(path)
    return pattern


def _urls(pattern: str) -> list[str]:
    """Return the URLs that a pattern matches. One without wildcards is returned unchecked."""
    # In a web address, ? starts a query.
    if not glob.has_magic(pattern.replace("?", "") if pattern.startswith(_WEB) else pattern):
        return [pattern]
    system, path = url_to_fs(pattern)
    # A match within an archive, as of zip://*.nc::a.zip, needs the rest of the chain again.
    first, link, rest = pattern.partition("::")
    chain = link + rest if "://" in first else ""
    return [system.unstrip_protocol(match) + chain for match in sorted(system.glob(path))]


def identity(source: PathOrUrl) -> PathOrUrl:
    """Return what is the same for a source however it is spelled."""
    return source.resolve() if isinstance(source, Path) else source


def _is_url(pattern: str) -> bool:
    """Return whether the pattern has a scheme, or is a chain of protocols such as zip::a.zip."""
    first, link, _ = pattern.partition("::")
    return "://" in _without_file_scheme(pattern) or (bool(link) and first in available_protocols())


def _matches(pattern: str) -> list[PathOrUrl]:
    """Return the paths or URLs that one pattern matches. A file of that very name comes first."""
    literal = Path(_without_file_scheme(pattern)).expanduser()
    if literal.exists():
        return [literal]
    paths = sorted(glob.glob(str(literal), recursive=True))
    if paths or not _is_url(pattern):
        return [Path(path) for path in paths]
    # A cluster's workers may be in another folder.
    chain, link, last = pattern.rpartition("::")
    local = link and "://" not in last
    return [*_urls(f"{chain}::{Path(last).expanduser().absolute()}" if local else pattern)]


def expand(patterns: list[str]) -> list[PathOrUrl]:
    """Return all that the patterns match, each once. Refuse a pattern that matches nothing."""
    sources: dict[object, PathOrUrl] = {}
    for pattern in patterns:
        if not (matches := _matches(pattern)):
            raise FileNotFoundError(f"{pattern}: no such file. Check the path.")
        sources |= {identity(match): match for match in matches}
    return list(sources.values())
