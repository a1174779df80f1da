"""The amounts that `dx.lab` exports. They live in `gum`, since `dx.Input` takes them too."""

from dxunc.gum.amount import Amount, absolute, percent

__all__ = ["Amount", "absolute", "percent"]
