# `simit serve` on its own.
FROM python:3.12-slim-bookworm

RUN useradd --uid 1000 --create-home simit && install -d -o 1000 -g 1000 -m 700 /var/lib/simit

COPY . /tmp/simit
RUN PIP_NO_CACHE_DIR=1 /tmp/simit/docker/install.sh python && rm -r /tmp/simit

USER 1000
ENV SIMIT_STORE=/var/lib/simit
VOLUME /var/lib/simit
EXPOSE 9002
HEALTHCHECK --interval=60s --timeout=40s --start-period=20s CMD ["simit", "health"]
ENTRYPOINT ["simit"]
# All of the container's own interfaces. MRD has no authentication: publish the port on loopback only.
CMD ["serve", "--host", "0.0.0.0"]
