FROM python:3.11-slim AS build
WORKDIR /source
COPY . .
RUN python -m venv /opt/loantide \
    && /opt/loantide/bin/pip install --no-cache-dir --constraint constraints.txt .

FROM python:3.11-slim
RUN useradd --uid 10001 --no-create-home loantide \
    && install --directory --owner loantide --group loantide /data
COPY --from=build /opt/loantide /opt/loantide
# Compiled kernels are kept on the volume, so only the first start waits for them.
ENV PATH=/opt/loantide/bin:$PATH \
    LOANTIDE_HOME=/data \
    LOANTIDE_CACHE=/data/cache \
    PYTHONUNBUFFERED=1
USER 10001
WORKDIR /data
VOLUME /data
EXPOSE 8000
# http.client, unlike urllib, takes no notice of proxy variables.
HEALTHCHECK --interval=15s --timeout=5s --start-period=120s \
    CMD ["python", "-c", "import http.client as h, sys; c = h.HTTPConnection('127.0.0.1', 8000, timeout=4); c.request('GET', '/ready'); sys.exit(c.getresponse().status != 200)"]
CMD ["loantide", "serve", "--host", "0.0.0.0"]
