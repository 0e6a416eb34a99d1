import sys
from importlib.metadata import EntryPoint, entry_points

import pytest

from hapcnp_io import registry


@pytest.fixture
def install(tmp_path, monkeypatch):
    """Make a module's source a plugin until the test ends."""
    entries = list(entry_points(group="hapcnp"))
    folder = tmp_path / "site"
    folder.mkdir()
    monkeypatch.setattr(registry, "entry_points", lambda group: entries)
    names = []

    def install(name, source):
        (folder / f"{name}.py").write_text(source)
        monkeypatch.syspath_prepend(folder)
        entries.append(EntryPoint(name, name, "hapcnp"))
        names.append(name)
        registry.plugins.cache_clear()

    yield install
    registry.plugins.cache_clear()
    for name in names:
        sys.modules.pop(name, None)
