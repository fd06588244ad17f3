# The default target has the `cuda` backend under `--gpus all`, and `cpu` without. `--target cpu` leaves CUDA out.
# See docs/clusters.md.
ARG BASE=python:3.12-slim-bookworm

FROM ${BASE} AS compiler
# The kernels are written from each problem's expressions, so the compiler is needed at run time. Its parts for C,
# link-time optimisation and sanitizers are not.
# hadolint ignore=DL3008
RUN apt-get update \
    && apt-get install -y --no-install-recommends g++ \
    && rm -rf /var/lib/apt/lists/* /usr/lib/gcc/*/*/cc1 /usr/lib/gcc/*/*/lto1 /usr/bin/*lto-dump* \
        /usr/lib/gcc/*/*/lib*san* /usr/lib/*/lib*san.so* /usr/bin/*ld.gold /usr/bin/*dwp \
    && useradd --uid 1000 --create-home sticky \
    && install -d -m 1777 /data
# Apptainer passes the host's variables in, but an image's own win.
ENV PATH=/opt/gpusticky/bin:$PATH \
    CXX=g++ \
    PYTHONPATH="" \
    PYTHONNOUSERSITE=1

FROM compiler AS source
WORKDIR /source
COPY pyproject.toml README.md LICENSE scripts/install-in-image ./
COPY kernels kernels
COPY gpusticky gpusticky

FROM source AS build-cpu
ARG CPU_EXTRAS=cluster,particles
RUN ./install-in-image "${CPU_EXTRAS}"

FROM source AS build-cuda
ARG EXTRAS=cuda12,cluster,particles
RUN ./install-in-image "${EXTRAS}"

FROM compiler AS runtime
USER 1000
WORKDIR /data
ENTRYPOINT ["gpusticky"]
CMD ["--help"]

FROM runtime AS cpu
COPY --from=build-cpu /opt/gpusticky /opt/gpusticky

FROM runtime AS cuda
COPY --from=build-cuda /opt/gpusticky /opt/gpusticky
ENV NVIDIA_VISIBLE_DEVICES=all \
    NVIDIA_DRIVER_CAPABILITIES=compute,utility
