"""From traced values to machine code: the graph, its loops, their memory, and the Halide routines."""
