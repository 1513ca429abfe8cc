"""The four nodes and the chain that chains them. None has a socket, clock, thread or file."""
