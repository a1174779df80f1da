"""Measurement uncertainty from a laboratory's own data. A result's `.assay` goes into a study.

The names load on first use, so that those that need no JAX do not wait for it.
"""

import lazy_loader

__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
