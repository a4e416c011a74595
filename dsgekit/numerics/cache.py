"""Where machine code is cached, and who may compile it."""

import functools
import hashlib
import os
import re
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from typing import Any

import filelock
import platformdirs

_PACKAGE_PARENT = Path(__file__).parents[2]
_OWN_IMPORT = re.compile(r"^from (dsgekit[\w.]*) import (\([^)]*\)|[^#\n]*)", re.MULTILINE)


def cache_folder() -> Path:
    return Path(os.environ.get("DSGEKIT_CACHE") or platformdirs.user_cache_dir("dsgekit"))


def _path_of(module: str) -> Path:
    path = _PACKAGE_PARENT.joinpath(*module.split("."))
    return path / "__init__.py" if path.is_dir() else path.with_suffix(".py")


@functools.cache
def _read(module: str) -> tuple[bytes, frozenset[str]]:
    """A module's source, and the modules of this package that it imports at its top level."""
    source, imported = _path_of(module).read_bytes(), set()
    for home, names in _OWN_IMPORT.findall(source.decode()):
        imported.add(home)
        if (path := _path_of(home)).name == "__init__.py":
            members = {member.stem for member in path.parent.iterdir()}
            imported.update(f"{home}.{name}" for name in members & set(re.findall(r"\w+", names)))
    return source, frozenset(imported)


@functools.cache
def _fingerprint(module: str) -> str:
    """A hash of a module's source and of all that it reaches by imports from this package.

    numba watches only a function's own file, and would run stale code after a change to a callee.
    """
    reached, waiting = set(), {module}
    while waiting:
        reached |= waiting
        waiting = {name for found in waiting for name in _read(found)[1]} - reached
    digest = hashlib.sha256(module.encode())
    for name in sorted(reached):
        digest.update(name.encode() + _read(name)[0])
    return digest.hexdigest()[:16]


def folder_of(function: Callable[..., Any]) -> Path:
    return cache_folder() / _fingerprint(function.__module__)


def is_cached(dispatcher: Any, arguments: tuple[Any, ...]) -> bool:
    """For these types, this processor, and these versions of Python and numba."""
    cache = dispatcher._cache
    key = cache._index_key(arguments, dispatcher.targetctx.codegen())
    with suppress(OSError):
        name = cache._cache_file._load_index().get(key)
        return name is not None and Path(cache.cache_path, name).exists()
    return False


@contextmanager
def turn_to_compile(function: Callable[..., Any], wait: bool) -> Iterator[bool]:
    """False if another process is compiling the function. Without locks, each compiles its own."""
    with ExitStack() as stack:
        ours = True
        try:
            folder_of(function).mkdir(parents=True, exist_ok=True)
            path = folder_of(function) / f"{function.__name__}.lock"
            stack.enter_context(filelock.FileLock(path, timeout=-1 if wait else 0))
        except filelock.Timeout:
            ours = False
        except (OSError, NotImplementedError):
            pass
        yield ours
