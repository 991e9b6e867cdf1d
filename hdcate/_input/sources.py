"""Choose the store for what the user passed as `data`."""

from typing import Any

from hdcate._input.store import MemoryStore, Store
from hdcate._input.table import as_table


def open_store(data: Any) -> Store:
    return MemoryStore(as_table(data))
