"""The first-order method of a request."""

from dxunc.results.request import Request


def first_order_method(request: Request) -> str:
    return "calibrated" if request.simulation else request.method
