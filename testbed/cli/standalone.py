"""`testbed controller`: the controller alone, for switches that the user started."""

import os
import queue
import socket
import time
from collections.abc import Callable
from ipaddress import IPv4Address, IPv6Address
from typing import NoReturn

from controllers.catalog import AnyPolicy, build_policy
from controllers.openflow import app
from controllers.openflow.discovered import DiscoveredController, RateOf
from controllers.openflow.wiring import Wiring
from inputs.errors import InputError, RunError, portable
from testbed.scenario.case import Case
from topos.topology import Topology

_UNKNOWN_RATE = 1e9


def _rates(case: Case, described: bool, say: Callable[[str], None]) -> RateOf:
    if not described:
        say("no --topo was given, so every link counts as 1 Gb/s")
        return lambda *_: _UNKNOWN_RATE
    wiring = Wiring.plan(case.topology)

    def rate_of(dpid: int, port: int, peer: int | None) -> float:
        link = wiring.link_at.get((dpid, port))
        if link is None or wiring.dpid.get(case.topology.head[link]) != peer:
            far = "a host" if peer is None else f"switch {peer}"
            raise RunError(
                f"port {port} of switch {dpid} leads to {far}, which is not so in {case.scenario.topo}"
            )
        return case.topology.rates[link]

    return rate_of


def serve_forever(
    case: Case, described: bool, address: IPv4Address | IPv6Address, port: int, say: Callable[[str], None]
) -> NoReturn:
    scenario = case.scenario
    with socket.socket(socket.AF_INET if address.version == 4 else socket.AF_INET6) as trial:
        trial.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
        try:  # os-ken would only log this, from a thread
            trial.bind((str(address), port))
        except OSError as error:
            raise InputError(f"cannot listen on {address} port {port}: {error.strerror}") from None

    def new_policy(topology: Topology) -> AnyPolicy:
        return build_policy(scenario.policy, topology, scenario.seed, case.custom.policies)

    errors: queue.SimpleQueue[Exception] = queue.SimpleQueue()
    if case.app:
        from controllers.apps.manager import RunningApp

        RunningApp(case.app, str(address), port, scenario.seed)
    status = 130
    try:
        if not case.app:
            rates = _rates(case, described, say)
            controller = DiscoveredController(
                time.monotonic, new_policy, rates, scenario.table_size, scenario.seed, say
            )
            app.serve(controller, str(address), port, errors.put)
        say(f"{scenario.policy} is listening on {address} port {port}; Ctrl-C ends it")
        say(f"Error: {portable(errors.get(), 'the controller')}")
        status = 1
    finally:
        os._exit(status)  # os-ken's threads never end
