# Untested: no test builds or runs this image. From the repository's root:
#   docker build -f packaging/Dockerfile -t chashd .

FROM debian:12-slim AS build
WORKDIR /src
COPY . .
RUN scripts/install-packages build deb && make deb

FROM debian:12-slim
RUN --mount=from=build,source=/src/build/deb,target=/deb \
    apt-get update && apt-get install -y --no-install-recommends /deb/chashd_*.deb && rm -rf /var/lib/apt/lists
USER 65534:65534
# Without an address, status asks 127.0.0.1:22122. A degraded fleet (1) is no reason to restart the proxy.
HEALTHCHECK CMD chashd status >/dev/null || test $? = 1
ENTRYPOINT ["chashd"]
CMD ["-c", "/etc/chashd/chashd.yml"]
