"""Running machine code on arrays: the compile cache, tables of calls, tiles and threads."""
