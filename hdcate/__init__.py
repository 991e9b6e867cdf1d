"""Treatment effect curves with uniform confidence bands, under many confounders."""

import lazy_loader as _lazy_loader

# So that the import and `hdcate --help` are quick.
__getattr__, __dir__, __all__ = _lazy_loader.attach_stub(__name__, __file__)
