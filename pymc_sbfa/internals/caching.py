"""Numba's cache, made safe against a full disk, a damaged file and another process.

Numba numbers the files of a function's signatures as they come, so two processes that compile
different ones at once can leave one's machine code under the other's name. And any error in reading
or writing ends the call that needed the function.
"""

import hashlib
import logging
import pickle
import zlib
from functools import cache
from typing import Any

import numba
from numba.core.caching import FunctionCache, IndexDataCacheFile
from numba.core.serialize import dumps

_log = logging.getLogger("pymc.sbfa")


class SafeCache(FunctionCache):
    """A cache whose failure costs a compilation, and nothing else."""

    def __init__(self, function: Any) -> None:
        super().__init__(function)
        stamp = self._impl.locator.get_source_stamp()
        self._cache_file = _Files(self.cache_path, self._impl.filename_base, stamp)

    def load_overload(self, *arguments: Any) -> Any:
        try:
            return super().load_overload(*arguments)
        except Exception:  # Unpickling damaged bytes can raise anything.
            return None

    def save_overload(self, *arguments: Any) -> None:
        try:
            super().save_overload(*arguments)
        except OSError as error:
            _report(error.strerror)


class _Files:
    """Each signature has files of its own, so all who write to one write the same."""

    def __init__(self, folder: str, name: str, stamp: Any) -> None:
        self.folder, self.name, self.stamp = folder, name, stamp

    def save(self, key: Any, result: Any) -> None:
        file, content = self._file(key), dumps(result)
        file.flush()  # Its index may be damaged.
        file.save(key, (zlib.crc32(content), content))

    def load(self, key: Any) -> Any:
        checksum, content = self._file(key).load(key) or (None, b"")
        return pickle.loads(content) if checksum == zlib.crc32(content) else None

    def _file(self, key: Any) -> IndexDataCacheFile:
        digest = hashlib.sha256(f"{numba.__version__} {key}".encode()).hexdigest()[:10]
        return IndexDataCacheFile(self.folder, f"{self.name}.{digest}", self.stamp)


@cache
def _report(cause: str) -> None:
    _log.warning(
        f"The compiled sampler could not be cached ({cause}), so the next session compiles it "
        "again. Set NUMBA_CACHE_DIR to a folder that can be written."
    )
