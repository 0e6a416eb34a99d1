import itertools

import pytest

from hapcnp_io import hooks, registry
from hapcnp_io.ingest import build_store
from hapcnp_io.runner import ThreadRunner


@pytest.fixture
def store_of(tmp_path, monkeypatch):
    """Build a store from blocks, as if a plugin's reader had yielded them."""
    numbers = itertools.count()
    installed = registry.readers

    def build(blocks, memory=1 << 28, threads=1, **options):
        reader = hooks.Reader("given", "", lambda path: False, lambda paths, context: iter(blocks))
        monkeypatch.setattr(registry, "readers", lambda kind: installed(kind) + [reader] * (kind is hooks.Reader))
        export = tmp_path / "export.blocks"
        export.write_text("blocks")
        path = tmp_path / f"{next(numbers)}.vcz"
        return build_store(export, path, ThreadRunner(threads, memory), format="given", **options)

    return build
