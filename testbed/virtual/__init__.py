"""`--engine virtual`: the emulation engine's sandbox inside User-Mode Linux, on a clock that waits for the
CPU."""
