"""From any mix of exports to a store, in memory that does not grow with markers x samples.

Readers' blocks are first written to disk as they come (`slabs`). Their markers and samples are then joined by name
(`catalogue`, `marker_map`, `sample_table`), and each tile of the store is gathered from the slabs that reach into it
(`mosaic`, `assembly`).
"""

from hapcnp_io.ingest.building import build_store
from hapcnp_io.ingest.inputs import PathName, PathNames, as_paths

__all__ = ["PathName", "PathNames", "as_paths", "build_store"]
