"""Stands in for `ryu.app.wsgi`. Many apps import it, and route well enough with no REST interface."""

from collections.abc import Callable
from typing import Any


class _Inert:
    def __init__(self, *_: object, **__: object) -> None:
        self.registory: dict[str, object] = {}  # as Ryu spells it

    def __getattr__(self, name: str) -> "_Inert":
        return self

    def __call__(self, *_: object, **__: object) -> "_Inert":
        return self


class WSGIApplication(_Inert):
    pass


class ControllerBase:
    def __init__(self, *_: object, **__: object) -> None:
        pass


Request = Response = WebSocketRPCClient = WebSocketRPCServer = _Inert


def route(*_: object, **__: object) -> Callable[[Any], Any]:
    return lambda method: method


websocket = route
