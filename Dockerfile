FROM python:3.11-slim-bookworm AS build
WORKDIR /src
COPY pyproject.toml constraints.txt README.md ./
COPY app app
COPY clients clients
RUN python -m venv /opt/mode3 \
    && /opt/mode3/bin/pip install --no-cache-dir --constraint constraints.txt '.[dask]'

FROM python:3.11-slim-bookworm
RUN useradd --create-home --uid 10001 mode3 && install -d -o mode3 /var/cache/mode3 /var/lib/mode3
COPY --from=build /opt/mode3 /opt/mode3
# Beyond loopback, the service starts only with MODE3_TOKEN or MODE3_ALLOW_UNAUTHENTICATED.
ENV PATH=/opt/mode3/bin:$PATH MODE3_HOST=0.0.0.0 MODE3_PORT=8000 PYTHONUNBUFFERED=1
# Outside the home, so that any --user finds the compiled solver.
ENV MODE3_CACHE_DIR=/var/cache/mode3
USER 10001
WORKDIR /home/mode3
RUN mode3 compile
EXPOSE 8000
# On another processor than the build's, the first start compiles again, which takes a minute on a busy machine.
HEALTHCHECK --interval=5s --timeout=3s --start-period=300s \
    CMD ["python", "-c", "import http.client as h, os; c = h.HTTPConnection('127.0.0.1', int(os.environ['MODE3_PORT'])); c.request('GET', '/healthz'); assert c.getresponse().status == 200"]
CMD ["mode3", "serve"]
