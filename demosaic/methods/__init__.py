"""One module per paper, equations only; and the registry."""

from demosaic.methods.method import Method, get_method, method_for
from demosaic.methods.registry import PRESETS, list_methods

__all__ = ["PRESETS", "Method", "get_method", "list_methods", "method_for"]
