# A running scheduler that demands a certificate. Without TLS, --scheduler ADDRESS needs no profile.
version: 1
type: scheduler
address: tls://127.0.0.1:8786   # or the path of a scheduler file
tls:
  ca_file: ~/.config/dask/ca.pem
  cert: ~/.config/dask/cert.pem
  key: ~/.config/dask/key.pem
