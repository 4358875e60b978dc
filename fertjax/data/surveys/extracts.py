"""Keep what was read from a file in the user's cache, so that a second run need not read it again.

An extract is a NumPy archive: the record's arrays, and a JSON text for the rest. Nothing is pickled.
"""

import hashlib
import json
import zipfile
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from fertjax.data.histories import BirthHistories, Births, OwnChildren, Trait
from fertjax.data.surveys.variables import Request
from fertjax.data.surveys.workspace import neighbours
from fertjax.runtime.cache import cache_folder
from fertjax.runtime.provenance import Source
from fertjax.runtime.scratch import replacing
from fertjax.runtime.source import source_digest

FORMAT_VERSION = 1
READER_PACKAGES = ("data", "runtime")
_RECORDS: dict[str, Any] = {
    kind.__name__: kind for kind in (BirthHistories, Births, OwnChildren, Trait, Source)
}


class Extract:
    """The place in the cache for one file and one request. It notes the files' state when it is made."""

    def __init__(self, path: Path, request: Request) -> None:
        self._file: Path | None = None
        self._path = path
        # A corrected reader must not reuse the faulty one's extracts.
        readers = source_digest(*READER_PACKAGES)
        folder = cache_folder("surveys") if readers else None
        with suppress(OSError):
            self._state = [FORMAT_VERSION, readers, _stamp(path)]
            relevant = replace(request, options=replace(request.options, skip_bad=False, jobs=None))
            key = hashlib.sha256(ascii((str(path), str(path.resolve()), relevant)).encode()).hexdigest()
            self._file = folder and folder / f"{key[:32]}.npz"

    def _neighbour_stamps(self) -> list[list[object]]:
        return [_stamp(other) for other in neighbours(self._path)]

    def load(self) -> list[BirthHistories] | None:
        """The surveys, unless the extract is absent, damaged or older than the file or the readers."""
        if self._file is None:
            return None
        try:
            with self._file.open("rb") as stream, np.load(stream, allow_pickle=False) as arrays:
                saved = json.loads(arrays["json"].tobytes())
                if saved["state"] != self._state:
                    return None
                if saved["neighbours"] is not None and saved["neighbours"] != self._neighbour_stamps():
                    return None
                return list(_decode(saved["surveys"], arrays))
        except (OSError, ValueError, KeyError, TypeError, EOFError, RuntimeError, zipfile.BadZipFile):
            return None

    def save(self, surveys: list[BirthHistories], used_neighbours: bool) -> None:
        """Write the extract whole or not at all; a full or read-only cache costs only time."""
        if self._file is None:
            return
        arrays: dict[str, Any] = {}
        encoded = _encode(tuple(surveys), arrays)
        with suppress(OSError), replacing(self._file) as new:
            stamps = self._neighbour_stamps() if used_neighbours else None
            text = json.dumps({"state": self._state, "neighbours": stamps, "surveys": encoded})
            np.savez(new, json=np.frombuffer(text.encode(), np.uint8), **arrays)


def _stamp(path: Path) -> list[object]:
    # The change time moves even when a copy keeps the size and the modification time.
    status = path.stat()
    return [path.name, status.st_size, status.st_mtime_ns, status.st_ctime_ns]


def _encode(value: Any, arrays: dict[str, Any]) -> Any:
    if isinstance(value, np.ndarray):
        name = f"a{len(arrays)}"
        arrays[name] = value
        return {"array": name}
    if type(value).__name__ in _RECORDS:
        parts = value._asdict() if hasattr(value, "_asdict") else vars(value)
        return {"record": type(value).__name__, "parts": _encode(parts, arrays)}
    if isinstance(value, dict):
        return {"items": {key: _encode(item, arrays) for key, item in value.items()}}
    return [_encode(item, arrays) for item in value] if isinstance(value, tuple) else value


def _decode(value: Any, arrays: Any) -> Any:
    if isinstance(value, list):
        return tuple(_decode(item, arrays) for item in value)
    if not isinstance(value, dict):
        return value
    if "array" in value:
        return arrays[value["array"]]
    if "record" in value:
        return _RECORDS[value["record"]](**_decode(value["parts"], arrays))
    return {key: _decode(item, arrays) for key, item in value["items"].items()}
