"""The release's number, and a digest that also tells apart the copies between releases."""

import hashlib
from pathlib import Path

__version__ = "0.1.0"

_PACKAGE = Path(__file__).parent
_IN_WHEEL = _PACKAGE / "_tables" / "shipped"
SHIPPED_TABLES = _IN_WHEEL if _IN_WHEEL.is_dir() else _PACKAGE.parent / "transfer_tables"


def source_digest() -> str:
    """Of the package's source and data as they now are on disk, whatever their line ends."""
    files = [path for path in _PACKAGE.rglob("[!.]*") if path.suffix in (".py", ".json", ".txt")]
    files = [path for path in files if ".ipynb_checkpoints" not in path.parts]
    tables = [path for path in SHIPPED_TABLES.glob("[!.]*") if path.suffix in (".csv", ".npz")]
    digest = hashlib.sha256()
    for path in sorted(files, key=Path.as_posix) + sorted(tables):
        digest.update(path.name.encode() + path.read_bytes().replace(b"\r\n", b"\n"))
    return digest.hexdigest()[:16]


IMPORTED_SOURCE = source_digest()
PROVENANCE = {"evo_version": __version__, "evo_source": IMPORTED_SOURCE}
