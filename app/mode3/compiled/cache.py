"""Keeps each kernel's machine code between runs, in a file that is named by its fingerprint."""

import atexit
import hashlib
import os
import pickle
import shutil
import sys
import tempfile
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Any

import llvmlite
import numba
import numpy as np
from numba.core.caching import NullCache
from numba.core.compiler import CompileResult
from numba.core.serialize import dumps

from mode3.compiled.fingerprint import fingerprint

_CHECKSUM_BYTES = 32


class KernelCache(NullCache):  # type: ignore[misc]
    """In place of numba's own. A file that is missing, unreadable or damaged only costs a compile."""

    def __init__(self, kernel: Any) -> None:
        self._kernel = kernel

    def load_overload(self, signature: Any, context: Any) -> Any:
        context.refresh()
        try:
            stored = self.path(signature, context.codegen()).read_bytes()
        except OSError:
            return None
        checksum, code = stored[:_CHECKSUM_BYTES], stored[_CHECKSUM_BYTES:]
        if checksum != hashlib.sha256(code).digest():
            return None
        return CompileResult._rebuild(context, *pickle.loads(code))

    def save_overload(self, signature: Any, compiled: Any) -> None:
        if compiled.library.has_dynamic_globals:  # addresses, which hold in this process only
            return
        code, path = dumps(compiled._reduce()), self.path(signature, compiled.codegen)
        draft = path.with_suffix(f".{os.getpid()}")
        with suppress(OSError):  # such as a full disk
            try:
                draft.write_bytes(hashlib.sha256(code).digest() + code)
                draft.replace(path)
            finally:
                draft.unlink(missing_ok=True)

    def path(self, signature: Any, codegen: Any) -> Path:
        key = fingerprint(self._kernel, tuple(signature), codegen.magic_tuple())
        return cache_folder() / f"{self._kernel.__name__}-{key}.bin"


@cache
def wanted_folder() -> Path:
    """Never inside the install, which may be read-only."""
    users = (
        os.environ.get("XDG_CACHE_HOME") or os.environ.get("LOCALAPPDATA") or os.path.expanduser("~/.cache")
    )
    versions = sys.implementation.cache_tag, numba.__version__, llvmlite.__version__, np.__version__
    name = fingerprint(versions, numba.config.BOUNDSCHECK)
    return Path(os.environ.get("MODE3_CACHE_DIR") or Path(users, "mode3"), name)


@cache
def cache_folder() -> Path:
    """The wanted folder or, if that cannot be written, a temporary copy, which the workers inherit."""
    kept = wanted_folder()
    with suppress(OSError):
        kept.mkdir(parents=True, exist_ok=True)
        tempfile.TemporaryFile(dir=kept).close()
        return kept
    try:
        scratch = tempfile.mkdtemp(prefix="mode3-")
    except OSError:
        return kept
    atexit.register(shutil.rmtree, scratch, ignore_errors=True)
    os.environ["MODE3_CACHE_DIR"], copy = scratch, Path(scratch, kept.name)
    copy.mkdir()
    with suppress(OSError):
        for file in kept.iterdir():
            with suppress(OSError):
                shutil.copyfile(file, copy / file.name)
    return copy
