# One image for the job, the scheduler and the workers. From the repository's root:
#   docker build -f cluster/Dockerfile -t dask-demosaic:0.2.0 .
FROM python:3.12-slim AS build
COPY pyproject.toml README.md LICENSE /source/
COPY demosaic /source/demosaic
RUN python -m venv /opt/demosaic && /opt/demosaic/bin/pip install --no-cache-dir "/source[all]"

FROM python:3.12-slim
COPY --from=build /opt/demosaic /opt/demosaic
RUN useradd --create-home --uid 1000 demosaic
USER 1000
WORKDIR /home/demosaic
# dask's default makes a worker hand each tile's memory back to the system, to be faulted in again.
ENV PATH=/opt/demosaic/bin:$PATH \
    DASK_DISTRIBUTED__NANNY__PRE_SPAWN_ENVIRON="{'MALLOC_TRIM_THRESHOLD_': '1073741824', 'MALLOC_MMAP_THRESHOLD_': '33554432', 'MALLOC_ARENA_MAX': '1'}"
CMD ["demosaic", "--help"]
