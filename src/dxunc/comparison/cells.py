"""The names of two tests."""

from dxunc.engine.arguments import SIDES as SIDES
