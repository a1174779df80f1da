"""Sampling and measurement uncertainty of diagnostic accuracy and posterior probability.

The public names are listed in `__init__.pyi`. They load on first use, so that `dxunc --help` does not wait for JAX.
"""

import lazy_loader

__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
