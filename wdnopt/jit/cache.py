"""Compiled kernels on disk, in files named after their fingerprints, so that a stale one is never found."""

import contextlib
import getpass
import hashlib
import os
import pickle
import sys
import tempfile
from functools import cached_property
from pathlib import Path
from typing import Any

import numba
from numba.core.caching import CompileResultCacheImpl, FunctionCache, IndexDataCacheFile, NullCache
from numba.core.sigutils import normalize_signature

from wdnopt.engine.paths import check_writable
from wdnopt.jit import fingerprint

_CHECKSUM_BYTES = 32
_PYTHON = f"py{sys.version_info.major}{sys.version_info.minor}"


class _CheckedFiles(IndexDataCacheFile):
    """A file that is damaged counts as absent. Machine code has a checksum, since running damaged code would crash."""

    def _load_index(self) -> dict[Any, str]:
        try:
            return dict(super()._load_index())
        except Exception:  # a damaged pickle fails in many ways
            return {}

    def _load_data(self, name: str) -> Any:
        stored = Path(self._data_path(name)).read_bytes()
        checksum = stored[:_CHECKSUM_BYTES]
        data = stored[_CHECKSUM_BYTES:]
        return pickle.loads(data) if checksum == _checksum(data) else None

    def _save_data(self, name: str, data: Any) -> None:
        dumped = self._dump(data)
        with self._open_for_write(self._data_path(name)) as file:
            file.write(_checksum(dumped) + dumped)


def _checksum(data: bytes) -> bytes:
    return hashlib.sha256(data).digest()


class _Probing:
    """Replaces the test of a folder in each of numba's ways to find one, since that test can hang on Windows."""

    def ensure_cache_path(self: Any) -> None:
        os.makedirs(self.get_cache_path(), exist_ok=True)
        check_writable(self.get_cache_path())


def _with_probing(locator: type) -> Any:
    return type(locator.__name__, (_Probing, locator), {})


class _ProbedFolders(CompileResultCacheImpl):
    _locator_classes = list(map(_with_probing, CompileResultCacheImpl._locator_classes))  # noqa: RUF012


class _KernelCache(FunctionCache):
    """numba chooses the folder and the contents. The names are `module.kernel-fingerprint-arguments.py311.*`."""

    _impl_class = _ProbedFolders

    def __init__(self, function: Any, options: dict[str, Any]) -> None:
        super().__init__(function)
        self._function = function
        self._options = dict(options)
        self._source = Path(function.__code__.co_filename)

    def load_overload(self, sig: Any, target_context: Any) -> Any:
        self._choose_file(sig)
        return super().load_overload(sig, target_context)

    def save_overload(self, sig: Any, data: Any) -> None:
        self._choose_file(sig)
        with contextlib.suppress(OSError):  # the kernel runs all the same, and is compiled again the next time
            super().save_overload(sig, data)
        for path in Path(self.cache_path).glob(f"*.{_PYTHON}*.nb[ic]"):
            if self._is_stale(path.name):
                with contextlib.suppress(OSError):  # another process may be removing or reading it
                    path.unlink()

    @cached_property
    def _prefix(self) -> str:
        """Found at the first call, when all that the kernel uses is defined. A kernel never called costs nothing."""
        return f"{self._source.stem}.{self._function.__name__}-{fingerprint.of_kernel(self._function, self._options)}"

    def _choose_file(self, signature: Any) -> None:
        name = f"{self._prefix}-{fingerprint.of_arguments(normalize_signature(signature)[0])}.{_PYTHON}"
        self._cache_file = _CheckedFiles(self.cache_path, name, source_stamp=None)

    def _is_stale(self, file_name: str) -> bool:
        """Whether it holds an older form of this kernel, a kernel gone from this module, or a module that is gone."""
        module, _, kernel = file_name.partition("-")[0].partition(".")
        if module != self._source.stem:
            return not self._source.with_stem(module).exists()
        if kernel == self._function.__name__:
            return not file_name.startswith(self._prefix)
        return kernel not in self._function.__globals__


def open_cache(function: Any, options: dict[str, Any]) -> FunctionCache | NullCache:
    """Beside the source, in the user's cache folder, or among temporary files. Failing those, nothing is kept."""
    with contextlib.suppress(RuntimeError):  # numba's way of saying that it can write to neither of the first two
        return _KernelCache(function, options)
    with contextlib.suppress(RuntimeError, OSError, KeyError):
        numba.config.CACHE_DIR = str(_private_folder())  # type: ignore[attr-defined]
        return _KernelCache(function, options)
    return NullCache()


def _private_folder() -> Path:
    """A worker's own temporary folder is deleted with its task, so it is told of one that lasts."""
    parent = os.environ.get("WDNOPT_LASTING_TMPDIR") or tempfile.gettempdir()
    folder = Path(parent, f"wdnopt-kernels-{getpass.getuser()}")
    folder.mkdir(mode=0o700, exist_ok=True)
    if hasattr(os, "getuid") and folder.lstat().st_uid != os.getuid():
        raise PermissionError(f"{folder} is someone else's")
    folder.chmod(0o700)
    return folder
