# From the repository's root: docker build --file docker/Dockerfile --tag microgrid-gateway .
FROM python:3.13-slim

COPY . /src
RUN python -m pip install --no-cache-dir --constraint /src/constraints.txt "/src[mms,mqtt]"
RUN useradd --uid 10001 --user-group --no-create-home gateway \
    && install --directory --owner gateway --group gateway /site /site/data /site/certs /site/scrape

# Mount the site file as /site/site.toml. Its default folders are then the two volumes.
USER 10001
WORKDIR /site
VOLUME ["/site/data", "/site/certs"]
EXPOSE 4840 8480

ENV PYTHONUNBUFFERED=1 HEALTH_URL=http://127.0.0.1:8480/healthz
# The certificate is not checked: this asks only the container itself, and sends nothing.
HEALTHCHECK --interval=30s --timeout=10s --start-period=120s \
    CMD ["python", "-c", "import os, ssl, urllib.request as r; r.urlopen(os.environ['HEALTH_URL'], timeout=5, context=ssl._create_unverified_context())"]

ENTRYPOINT ["microgrid-gateway"]
CMD ["run", "site.toml"]
