# From the repository's root:
#   docker build -f packaging/Dockerfile -t chashd:1.0.0 .
# See docs/kubernetes.md.

# The Debian that compiles the program, and whose libraries go into the image.
ARG BASE=debian:12-slim

FROM ${BASE} AS build
WORKDIR /src
COPY scripts/install-packages scripts/
COPY scripts/packages scripts/packages
RUN scripts/install-packages build image
COPY . .
RUN make -j"$(nproc)" && scripts/image-root build/chashd /image

FROM scratch
COPY --from=build /image /
ENV PATH=/usr/bin
USER 65532:65532
EXPOSE 22122 9150
ENTRYPOINT ["/usr/bin/chashd"]
CMD ["-c", "/etc/chashd/chashd.yml"]
