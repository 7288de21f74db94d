"""`--engine emulation`: launches the sandbox in real time, as root."""
