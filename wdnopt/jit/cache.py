"""Compiled kernels on disk, in files named after their fingerprints, so that a stale one is never found."""

import contextlib
import getpass
import sys
import tempfile
from functools import cached_property
from pathlib import Path
from typing import Any

import numba
from numba.core.caching import FunctionCache, IndexDataCacheFile
from numba.core.sigutils import normalize_signature

from wdnopt.jit import fingerprint

_PYTHON = f"py{sys.version_info.major}{sys.version_info.minor}"


class _KernelCache(FunctionCache):
    """numba chooses the folder and the contents. The names are `module.kernel-fingerprint-arguments.py311.*`."""

    def __init__(self, function: Any, options: dict[str, Any]) -> None:
        super().__init__(function)
        self._function, self._options = function, dict(options)
        self._source = Path(function.__code__.co_filename)

    def load_overload(self, sig: Any, target_context: Any) -> Any:
        self._choose_file(sig)
        return super().load_overload(sig, target_context)

    def save_overload(self, sig: Any, data: Any) -> None:
        self._choose_file(sig)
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
        self._cache_file = IndexDataCacheFile(self.cache_path, name, source_stamp=None)

    def _is_stale(self, file_name: str) -> bool:
        """Whether it holds an older form of this kernel, a kernel gone from this module, or a module that is gone."""
        module, _, kernel = file_name.partition("-")[0].partition(".")
        if module != self._source.stem:
            return not self._source.with_stem(module).exists()
        if kernel == self._function.__name__:
            return not file_name.startswith(self._prefix)
        return kernel not in self._function.__globals__


def open_cache(function: Any, options: dict[str, Any]) -> FunctionCache:
    try:
        return _KernelCache(function, options)
    except RuntimeError:  # numba can write neither beside the source nor in the user's cache folder
        folder = Path(tempfile.gettempdir(), f"wdnopt-kernels-{getpass.getuser()}")
        folder.mkdir(mode=0o700, exist_ok=True)
        folder.chmod(0o700)  # fails on a folder that someone else has put there
        numba.config.CACHE_DIR = str(folder)  # type: ignore[attr-defined]
        return _KernelCache(function, options)
