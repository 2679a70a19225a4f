# Build from the top of the checkout: docker build -f docker/Dockerfile .
FROM debian:trixie-slim AS build
RUN apt-get update \
 && apt-get install -y --no-install-recommends ca-certificates python3-pip
COPY pyproject.toml README.md /source/
COPY plugin /source/plugin
RUN python3 -m pip install --no-cache-dir --target /opt/orthanc-conformance /source \
 && cp /source/plugin/main.py /opt/orthanc-conformance/

FROM debian:trixie-slim
# The user is created before Orthanc is installed, so that the volume's owner has the same id in
# every build.
RUN groupadd --system --gid 842 orthanc \
 && useradd --system --uid 842 --gid orthanc --home-dir /var/lib/orthanc orthanc \
 && apt-get update \
 && DEBIAN_FRONTEND=noninteractive apt-get install -y --no-install-recommends \
      ca-certificates orthanc orthanc-dicomweb orthanc-postgresql orthanc-python python3 \
 && rm -rf /var/lib/apt/lists/* /etc/orthanc/* /var/lib/orthanc \
 && install -d -o orthanc -g orthanc /var/lib/orthanc
COPY --from=build /opt/orthanc-conformance /opt/orthanc-conformance
COPY docker/orthanc.json /etc/orthanc/
COPY docker/entrypoint.py /usr/local/bin/entrypoint

# Without TCP_NODELAY, DCMTK waits 40 ms for every image.
ENV PYTHONPATH=/opt/orthanc-conformance \
    PATH=/opt/orthanc-conformance/bin:$PATH \
    TCP_NODELAY=1
USER 842:842
VOLUME /var/lib/orthanc
EXPOSE 4242 8042
HEALTHCHECK --interval=30s --timeout=15s --start-period=60s CMD ["entrypoint", "health"]
CMD ["entrypoint", "serve"]
