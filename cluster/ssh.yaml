# A scheduler and workers started over SSH, and stopped when the job ends.
# Each host needs the same dask-demosaic, and the input and output under the same paths.
version: 1
type: ssh
options:                          # passed to dask's SSHCluster
  hosts: [127.0.0.1, 127.0.0.1]   # the scheduler's host, then each host that runs workers
  connect_options: {}             # passed to asyncssh: username, port, client_keys, known_hosts, ...
  worker_options:
    n_workers: 2                  # on each host
    nthreads: 1
    memory_limit: 2GiB            # of each worker
  # remote_python: /opt/demosaic/bin/python   # default: the path of this Python

# Hosts other than this one need TLS, with these files on every host, or else `tls: false`.
# tls:
#   ca_file: ~/.config/dask/ca.pem
#   cert: ~/.config/dask/cert.pem
#   key: ~/.config/dask/key.pem
