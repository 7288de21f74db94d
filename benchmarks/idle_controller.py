"""os-ken with a packet-in handler that does nothing, fed by one stand-in switch; prints packet-ins per
second."""

import os
import socket
import struct
import threading
import time
from typing import Any

from os_ken import cfg
from os_ken.base import app_manager
from os_ken.controller import ofp_event
from os_ken.controller.handler import MAIN_DISPATCHER, set_ev_cls
from os_ken.ofproto import ofproto_v1_3 as ofp

_PACKETS = 50_000
_all_heard = threading.Event()


class Idle(app_manager.OSKenApp):
    OFP_VERSIONS = (ofp.OFP_VERSION,)
    heard = 0

    @set_ev_cls(ofp_event.EventOFPPacketIn, MAIN_DISPATCHER)
    def _on_packet_in(self, ev: Any) -> None:
        self.heard += 1
        if self.heard == _PACKETS:
            _all_heard.set()


def _message(kind: int, body: bytes = b"") -> bytes:
    return struct.pack("!BBHI", ofp.OFP_VERSION, kind, 8 + len(body), 0) + body


def main() -> None:
    with socket.create_server(("127.0.0.1", 0)) as free:
        port = free.getsockname()[1]
    manager = app_manager.AppManager.get_instance()
    manager.load_apps(["os_ken.controller.ofp_handler"])
    cfg.CONF(args=["--ofp-listen-host", "127.0.0.1", "--ofp-tcp-listen-port", str(port)])
    manager.instantiate(Idle)
    manager.instantiate_apps(**manager.create_contexts())
    time.sleep(1)
    switch = socket.create_connection(("127.0.0.1", port))
    features, no_ports = (
        struct.pack("!QIBB2xII", 1, 0, 1, 0, 0, 0),
        struct.pack("!HH4x", ofp.OFPMP_PORT_DESC, 0),
    )
    switch.sendall(
        _message(ofp.OFPT_HELLO)
        + _message(ofp.OFPT_FEATURES_REPLY, features)
        + _message(ofp.OFPT_MULTIPART_REPLY, no_ports)
    )
    in_port = struct.pack("!HHII4x", 1, 12, ofp.OXM_OF_IN_PORT, 1)
    packet_in = _message(
        ofp.OFPT_PACKET_IN, struct.pack("!IHBBQ", ofp.OFP_NO_BUFFER, 74, 0, 0, 0) + in_port + bytes(2 + 74)
    )
    began = time.perf_counter()
    switch.sendall(packet_in * _PACKETS)
    heard_all = _all_heard.wait(120)
    print(_PACKETS / (time.perf_counter() - began), flush=True)
    os._exit(0 if heard_all else 1)  # os-ken's threads never end


if __name__ == "__main__":
    main()
