"""Keep runs on disk: one journal for each, and a databroker catalog over them.

The journal is the record, because Tiled alters large integers and NaN, and loses its
last rows in a crash.
"""

from .folder import Store, open_store
from .stored_run import StoredRun

__all__ = ["Store", "StoredRun", "open_store"]
