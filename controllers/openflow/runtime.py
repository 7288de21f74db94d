"""Starts os-ken in this process, for our controller or a user's. It has no manager program of its own."""

from functools import partial
from typing import Any

from os_ken import cfg
from os_ken.controller.controller import Datapath
from os_ken.controller.handler import DEAD_DISPATCHER
from os_ken.lib import hub

HANDSHAKES = "os_ken.controller.ofp_handler"


def configure(host: str, port: int, *options: str) -> None:
    # With os-ken's backlog of 50, more switches than that would wait seconds to connect.
    hub.listen = partial(hub.listen, backlog=4096)
    receive = Datapath._recv_loop

    def receive_until_closed(datapath: Any) -> None:
        """os-ken waits for its sending thread before it tells anyone, and that thread waits for ever."""
        try:
            receive(datapath)
        finally:
            datapath.set_state(DEAD_DISPATCHER)
            datapath.send(b"", close_socket=True)

    Datapath._recv_loop = receive_until_closed
    listening = ["--ofp-listen-host", host, "--ofp-tcp-listen-port", str(port)]
    cfg.CONF(args=[*listening, *options], default_config_files=[], default_config_dirs=[])
    cfg.CONF.set_override("socket_timeout", 3600.0)  # a switch that is busy with rules is not dead
