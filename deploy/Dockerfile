# From the root of the repository: docker build -f deploy/Dockerfile -t firmflex .
FROM python:3.11-slim AS build
RUN pip install --no-cache-dir uv
WORKDIR /source
COPY pyproject.toml uv.lock README.md LICENSE ./
COPY firmflex firmflex
ENV UV_PROJECT_ENVIRONMENT=/opt/firmflex UV_PYTHON_DOWNLOADS=never
RUN uv sync --locked --no-dev --no-editable --extra live --extra dashboard --extra modbus --extra ocpp --extra s2 \
    --extra openadr

FROM python:3.11-slim
COPY --from=build /opt/firmflex /opt/firmflex
COPY deploy/config /etc/firmflex
# A new volume takes the owner of the folder that it is mounted on.
RUN useradd --uid 10001 --no-create-home firmflex \
    && install -d -o 10001 -g 10001 -m 700 /var/lib/firmflex /keys \
        /keys/authority /keys/broker /keys/market /keys/aggregator /keys/devices /keys/dashboard
ENV PATH=/opt/firmflex/bin:$PATH NUMBA_CACHE_DIR=/tmp/numba PYTHONUNBUFFERED=1
USER 10001:10001
ENTRYPOINT ["firmflex"]
