from types import SimpleNamespace

import pytest

from hapcnp_io.hooks import MarkerReader, ReadContext, Reader
from hapcnp_io.registry import find_reader
from hapcnp_io.testing import check_reader


@pytest.fixture
def said():
    """What a reader reported."""
    return SimpleNamespace(warnings=[], notes=[], dropped={})


@pytest.fixture
def read(said):
    """Read files as one block, through the registry and under the model's rules."""

    def read(*paths, markers=None, **known):
        context = ReadContext(
            markers and find_reader(MarkerReader, markers).read([markers], ReadContext()),
            warn=said.warnings.append,
            note=said.notes.append,
            drop=lambda names, reason: said.dropped.update(dict.fromkeys(names, reason)),
            **known,
        )
        return check_reader(find_reader(Reader, paths[0]), *paths, context=context)

    return read
