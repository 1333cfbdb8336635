# The service:                           docker build --tag spectrodyn .
# Gadgetron with the gadget inside it:   docker build --target gadget --tag spectrodyn-gadgetron .
ARG GADGETRON_IMAGE=ghcr.io/gadgetron/gadgetron/ubuntu22.04_rt_nocuda:latest
# numba keys its cache by processor. Kernels compiled for this common level (AVX2) load on any host that has it.
# Use "generic" for ARM, or for an x86 processor without AVX2.
ARG CPU=x86-64-v3

FROM python:3.11-slim AS wheel
COPY . /source
RUN pip wheel --no-cache-dir --no-deps --wheel-dir /wheels /source

FROM ${GADGETRON_IMAGE} AS gadget
ARG CPU
ENV PATH=/opt/conda/envs/gadgetron/bin:$PATH \
    NUMBA_CPU_NAME=$CPU NUMBA_CPU_FEATURES="" NUMBA_CACHE_DIR=/var/cache/spectrodyn OPENBLAS_NUM_THREADS=1
USER root
COPY --from=wheel /wheels /wheels
# Gadgetron's own Python modules keep the versions that they were built with.
RUN python -m pip list --format=freeze | grep -iE '^(numpy|scipy|ismrmrd)==' > /wheels/keep.txt \
    && python -m pip install --no-cache-dir --constraint /wheels/keep.txt /wheels/*.whl \
    && spectrodyn chains --to /opt/conda/envs/gadgetron/share/gadgetron/config \
    && install -d -o 1000 /var/cache/spectrodyn
USER 1000
RUN spectrodyn warm

FROM python:3.11-slim AS service
ARG CPU
ENV NUMBA_CPU_NAME=$CPU NUMBA_CPU_FEATURES="" NUMBA_CACHE_DIR=/var/cache/spectrodyn OPENBLAS_NUM_THREADS=1
COPY --from=wheel /wheels /wheels
RUN pip install --no-cache-dir /wheels/*.whl \
    && useradd --uid 1000 --create-home spectrodyn \
    && install -d -o 1000 -m 700 /var/cache/spectrodyn /var/lib/spectrodyn
USER 1000
RUN spectrodyn warm
EXPOSE 9020 5590 8090
HEALTHCHECK --interval=10s --timeout=5s --start-period=300s \
    CMD ["python", "-c", "import http.client, sys; c = http.client.HTTPConnection('127.0.0.1', 8090, timeout=4); c.request('GET', '/healthz'); sys.exit(c.getresponse().status != 200)"]
# All of the container's interfaces: the host decides who reaches them, as in -p 127.0.0.1:9020:9020.
ENTRYPOINT ["spectrodyn", "serve", "--host", "0.0.0.0", "--http-host", "0.0.0.0", "--publish", "tcp://0.0.0.0:5590"]
