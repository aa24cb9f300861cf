# From the root of the checkout: docker build -f deploy/Dockerfile -t wavegrid:0.1.0 .
FROM python:3.12-slim AS base
# Installing compiles the estimator for this kind of processor, and not just for the builder's own.
# On Arm, or on x86 without AVX2, pass --build-arg CPU=generic.
ARG CPU=x86-64-v3
ENV NUMBA_CPU_NAME=$CPU NUMBA_CPU_FEATURES=""
# Without this, ONNX Runtime sends usage events to Microsoft.
ENV ORT_DISABLE_TELEMETRY=1

FROM base AS build
WORKDIR /source
COPY pyproject.toml hatch_build.py README.md ./
COPY solver solver
COPY stream stream
RUN python -m venv /opt/wavegrid && /opt/wavegrid/bin/pip install --no-cache-dir .

FROM base
COPY --from=build /opt/wavegrid /opt/wavegrid
ENV PATH=/opt/wavegrid/bin:$PATH \
    PYTHONUNBUFFERED=1 \
    OPENBLAS_NUM_THREADS=1 \
    MPLCONFIGDIR=/tmp/matplotlib
# A number, so that Kubernetes can tell that it is not root.
USER 10001:10001
EXPOSE 9464
ENTRYPOINT ["wavegrid"]
CMD ["serve", "--config", "/etc/wavegrid/wavegrid.toml"]
