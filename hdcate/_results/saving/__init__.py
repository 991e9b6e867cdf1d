"""Saved results. docs/results.md defines the format, and every later release must read it."""

from hdcate._results.saving.derived import as_saved
from hdcate._results.saving.document import as_bytes, from_bytes, load

__all__ = ["as_bytes", "as_saved", "from_bytes", "load"]
