"""Treatment effect curves with uniform confidence bands, under many confounders."""

from hdcate._errors import HdcateWarning, InputError

__all__ = ["HdcateWarning", "InputError"]
