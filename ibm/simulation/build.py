"""Which code is running. A version number does not say: two builds of one may give other paths for a seed."""

import hashlib
from pathlib import Path

from ibm._core import engine

Build = dict[str, str]
_WORDS = {
    "source": "the hash of ibm's source",
    "numpy": "the NumPy that ibm was built with",
    "compiler": "the compiler that ibm was built with",
}


def source_hash(package: Path, core: str) -> str:
    """Of the Python files as they are now, whatever their line ends, and of the core as it was compiled."""
    files = {file.relative_to(package).as_posix(): file for file in package.rglob("*.py")}
    found = hashlib.sha256(core.encode())
    for name, file in sorted(files.items()):
        if "/." not in f"/{name}":  # editors keep copies in hidden folders
            found.update(name.encode() + b"\0" + file.read_bytes().replace(b"\r\n", b"\n") + b"\0")
    return found.hexdigest()


def in_words(build: Build) -> dict[str, str]:
    return {_WORDS.get(name, name): value for name, value in build.items()}


BUILD: Build = engine.BUILD | {"source": source_hash(Path(__file__).parents[1], engine.BUILD["source"])}
