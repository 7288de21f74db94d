"""Runs under the system's Python: a platform file as argument, transfers as JSON on standard input."""

import json
import os
import sys
import time

import simgrid


def main() -> None:
    transfers = json.load(sys.stdin)
    settings = ["network/model:CM02", "network/crosstraffic:0", "network/TCP-gamma:0"]
    engine = simgrid.Engine(["peer", *(f"--cfg={setting}" for setting in settings)])
    engine.load_platform(sys.argv[1])
    hosts = {host.name: host for host in engine.all_hosts}
    ends: list[float] = []

    def play() -> None:
        started = []
        for src, dst, size, start in transfers:
            if start > simgrid.Engine.clock:
                simgrid.this_actor.sleep_until(start)
            started.append(simgrid.Comm.sendto_async(hosts[src], hosts[dst], size))
        for transfer in started:
            transfer.wait()
            ends.append(transfer.finish_time)

    first = engine.all_hosts[0]
    if hasattr(first, "add_actor"):  # SimGrid 4
        first.add_actor("player", play)
    else:
        simgrid.Actor.create("player", first, play)
    began = time.perf_counter()
    engine.run()
    print(json.dumps([ends, time.perf_counter() - began]), flush=True)
    os._exit(0)


if __name__ == "__main__":
    main()
