# Build from the repository's root: docker build -f deploy/Dockerfile -t stream-callout .
FROM python:3.13-slim AS build
RUN python -m venv /opt/stream-callout
WORKDIR /source
COPY pyproject.toml README.md ./
COPY stream_callout stream_callout
COPY connectors connectors
RUN /opt/stream-callout/bin/pip install --no-cache-dir ".[levenshtein,otlp,schema-registry]"

FROM python:3.13-slim
COPY --from=build /opt/stream-callout /opt/stream-callout
RUN useradd --uid 10001 --create-home callout
USER 10001
WORKDIR /home/callout
# The cache is writable because a processor other than the builder's needs its own machine code.
ENV PATH=/opt/stream-callout/bin:$PATH NUMBA_CACHE_DIR=/home/callout/kernels
RUN python -c "from stream_callout._stream.upkeep import prepare; prepare()"
ENTRYPOINT ["stream-callout"]
CMD ["kafka"]
