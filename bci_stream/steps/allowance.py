"""Which modules the user lets this process run, and where they are. No profile, plan or recording has a say in it."""

import importlib
import importlib.util
import os
import sys
from collections.abc import Iterable
from importlib.machinery import ModuleSpec, PathFinder
from pathlib import Path
from types import ModuleType

from bci_stream.errors import BciStreamError

_folders_of: dict[str, list[Path]] = {}  # for each allowed module, where to look if it is not installed
_given_by_path: set[str] = set()


class _Finder:
    """Finds allowed modules only. On sys.path, any file in those folders could answer a library's optional import."""

    @staticmethod
    def find_spec(name: str, path: object = None, target: object = None) -> ModuleSpec | None:
        return PathFinder.find_spec(name, list(map(str, _folders_for(name))))


def allow(*modules: str | os.PathLike[str]) -> None:
    """Let profiles and recordings run classes of these modules. Each is a name, or the path of a file or package."""
    allow_from(modules, ())


def allow_from(modules: Iterable[str | os.PathLike[str]], folders: Iterable[Path]) -> None:
    """A name is looked for among the installed modules, then in the working folder, and then in `folders`."""
    searched = [Path.cwd(), *(folder.absolute() for folder in folders)]
    for module in modules:
        name, path = os.fspath(module), Path(module)
        is_path = not isinstance(module, str) or path.suffix == ".py" or path.name != name
        if is_path and not path.exists():
            raise BciStreamError(f"Cannot allow {name}: there is no such file. Check the path.")
        name = path.stem if is_path else name
        if not all(part.isidentifier() for part in name.split(".")):
            raise BciStreamError(f"Cannot allow {name!r}: expected a module, such as mine, lab.steps or code/mine.py.")
        _folders_of[name] = [path.absolute().parent] if is_path else searched
        (_given_by_path.add if is_path else _given_by_path.discard)(name)
    if _Finder not in sys.meta_path:
        sys.meta_path.append(_Finder)


def is_allowed(module: str) -> bool:
    return module in _folders_of


def import_allowed(module: str) -> ModuleType:
    assert is_allowed(module)
    importlib.invalidate_caches()  # the file may have been written a moment ago
    package = module.partition(".")[0]
    if package in _given_by_path and _own_place(package) is None:
        raise BciStreamError(f"another module is called {package} too, and Python takes that one. Rename yours")
    return importlib.import_module(module)


def allowance_flags() -> list[str]:
    """The flags that give a child process the same modules, from the same places."""
    places = map(_own_place, dict.fromkeys(name.partition(".")[0] for name in _folders_of))
    return [f"--allow={module}" for module in (*_folders_of, *filter(None, places))]


def _own_place(package: str) -> str | None:
    """Its file or folder, if the one that Python takes is the one in the user's folders."""
    own = _Finder.find_spec(package)
    taken = own and importlib.util.find_spec(package)
    if own is None or taken is None or os.path.realpath(own.origin or "") != os.path.realpath(taken.origin or ""):
        return None
    return next(iter(own.submodule_search_locations or ()), own.origin)


def _folders_for(package: str) -> list[Path]:
    """Those of the package itself come first, as it may have been given by its path."""
    inner = [folder for name, folders in _folders_of.items() if name.startswith(f"{package}.") for folder in folders]
    return _folders_of.get(package, []) + inner if "." not in package else []
