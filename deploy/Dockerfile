# From the root of the checkout: docker build -f deploy/Dockerfile -t wavegrid:0.1.0 .
FROM python:3.12-slim AS build
WORKDIR /source
COPY pyproject.toml README.md ./
COPY solver solver
COPY stream stream
RUN python -m venv /opt/wavegrid && /opt/wavegrid/bin/pip install --no-cache-dir .

FROM python:3.12-slim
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
