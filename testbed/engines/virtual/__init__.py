"""`--engine virtual`: launches the sandbox in User-Mode Linux, on a clock that waits for the CPU."""
