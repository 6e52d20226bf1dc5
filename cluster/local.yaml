# Worker processes on this machine. Everything listens on 127.0.0.1.
version: 1
type: local
# workers: 4        # default: one per usable core, as far as memory allows
# dashboard: 8787   # serve dask's dashboard on this port
# tls: true         # keep other users of the machine out, with keys made for the job
