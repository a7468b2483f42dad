# One image for the simulator and all six stages.
FROM debian:bookworm-slim AS base

# Debian's packages are pinned by its release, which leaves room for security fixes.
# hadolint ignore=DL3008
RUN apt-get update \
    && apt-get install --yes --no-install-recommends ca-certificates python3 \
    && rm -rf /var/lib/apt/lists/* \
    && useradd --uid 10001 --user-group --no-log-init --home-dir /tmp radar \
    && install -d -o radar -g radar /data /keys /var/cache/numba

ENV PATH=/opt/stream-proc/bin:/usr/sbin:/usr/bin \
    NUMBA_CACHE_DIR=/var/cache/numba \
    XDG_CACHE_HOME=/var/cache/numba \
    PYTHONUNBUFFERED=1


# The libraries are a layer of their own, so a change to the code does not fetch them again.
FROM base AS libraries

# hadolint ignore=DL3008
RUN apt-get update \
    && apt-get install --yes --no-install-recommends binutils python3-venv \
    && rm -rf /var/lib/apt/lists/* \
    && python3 -m venv /opt/stream-proc

# Their tests and the largest symbol tables go. Bytecode stays, since a read-only container could not cache it.
COPY deploy/constraints.txt /src/
WORKDIR /opt/stream-proc/lib/python3.11/site-packages
RUN pip install --no-cache-dir --no-compile --no-deps --requirement /src/constraints.txt \
    && pip uninstall --yes setuptools \
    && find . -type d -name tests -prune -exec rm -r {} + \
    && strip --strip-unneeded llvmlite/binding/*.so rasterio/*.so \
    && python -m compileall -q -j 0 . \
    && python -c "import llvmlite.binding, rasterio.warp"


FROM base

COPY --from=libraries /opt/stream-proc /opt/stream-proc
COPY . /src/
RUN pip install --no-cache-dir --no-deps --no-build-isolation /src && pip check

USER 10001:10001
WORKDIR /data
CMD ["stream-proc", "--help"]
