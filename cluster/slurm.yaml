# Workers as SLURM jobs, submitted as the work needs them. The scheduler runs inside the command.
# For PBS, SGE or LSF, change `type`.
version: 1
type: slurm
adapt: {minimum: 1, maximum: 8}    # batch jobs; or a fixed number, as `jobs: 8`
worker_timeout: 3600               # seconds to wait in the queue
tls: true                          # keys made for the job, in a private folder under shared_temp_directory
options:                           # passed to dask-jobqueue's SLURMCluster
  cores: 2                         # of each job, which runs one worker per core
  memory: 4GiB                     # of each job
  walltime: "01:00:00"             # a job that reaches it is replaced
  job_name: demosaic
  log_directory: demosaic-logs
  shared_temp_directory: "~"       # must be visible on the compute nodes
  # Set this on any cluster of more than one node. Without it, everything listens on 127.0.0.1.
  # interface: ib0
  # queue: compute
  # account: imaging
  # job_script_prologue: [module load python]
