# The `cuda` backend under `--gpus all`, and the `cpu` backend without. See docs/clusters.md.
ARG BASE=python:3.12-slim-bookworm

FROM ${BASE} AS build
ARG EXTRAS=cuda12,cluster
WORKDIR /source
COPY pyproject.toml README.md LICENSE ./
COPY kernels kernels
COPY gpusticky gpusticky
# NVRTC's second build and SciPy's tests are never loaded.
RUN python3 -m venv /opt/gpusticky \
    && /opt/gpusticky/bin/pip install --no-cache-dir ".[${EXTRAS}]" \
    && find /opt/gpusticky \( -name "libnvrtc*.alt.so*" -o -path "*/scipy/*/tests" \) -prune -exec rm -r {} +

FROM ${BASE}
# The kernels are written from each problem's expressions, so the compiler is needed at run time.
# hadolint ignore=DL3008
RUN apt-get update \
    && apt-get install -y --no-install-recommends g++ \
    && rm -rf /var/lib/apt/lists/* /usr/lib/gcc/*/*/cc1 /usr/lib/gcc/*/*/lto1 \
    && useradd --uid 1000 --create-home sticky \
    && install -d -m 1777 /data
COPY --from=build /opt/gpusticky /opt/gpusticky
# Apptainer mounts the host's home, whose own Python packages must not shadow these.
ENV PATH=/opt/gpusticky/bin:$PATH \
    PYTHONNOUSERSITE=1 \
    NVIDIA_VISIBLE_DEVICES=all \
    NVIDIA_DRIVER_CAPABILITIES=compute,utility
USER 1000
WORKDIR /data
ENTRYPOINT ["gpusticky"]
CMD ["--help"]
