"""Loads plugins, and finds the reader or writer for a file or a name."""

import logging
from functools import cache
from importlib.metadata import entry_points
from pathlib import Path
from typing import Any, TypeVar

import pluggy

from hapcnp_core.errors import HapcnpError
from hapcnp_io import hooks

log = logging.getLogger("hapcnp")

R = TypeVar("R", bound=hooks.BaseReader[Any])
W = TypeVar("W", bound=hooks.BaseWriter[Any])


@cache
def manager() -> pluggy.PluginManager:
    plugins = pluggy.PluginManager("hapcnp")
    plugins.add_hookspecs(hooks)
    for entry in entry_points(group="hapcnp"):
        try:
            plugins.register(entry.load(), entry.name)
        except Exception as error:
            log.warning("plugin %s failed to load and is ignored: %s", entry.name, error)
    return plugins


def readers(kind: type[R]) -> list[R]:
    return [each for found in manager().hook.register_readers() for each in found if isinstance(each, kind)]


def writers(kind: type[W]) -> list[W]:
    return [each for found in manager().hook.register_writers() for each in found if isinstance(each, kind)]


def find_reader(kind: type[R], path: Path, name: str | None = None) -> R:
    """The reader called `name`, or else the one that recognises `path`."""
    known = readers(kind)
    claims = [each for each in known if (each.name == name if name else each.detect(path))]
    claims = [each for each in claims if not each.fallback] or claims
    if len(claims) > 1:
        names = " and ".join(sorted(each.name for each in claims))
        raise HapcnpError(f"the readers {names} both claim this file", "Choose one with --format.", path)
    if not claims:
        names = ", ".join(sorted(each.name for each in known))
        raise HapcnpError("no reader recognises this file", f"The known formats are {names}.", path)
    return claims[0]
