# One image with `waypost` and `waypost-operator`. `make e2e-cluster` tests the last stage, with these two given:
# an image with the libraries that the programs need,
ARG BASE=built-base
# and one with the two programs at its root.
ARG BINARIES=built-binaries

FROM rust:1.95-bookworm AS build
WORKDIR /src
COPY . .
RUN cargo build --locked --release -p waypost -p waypost-operator \
    && install -D --strip -t /binaries target/release/waypost target/release/waypost-operator \
    && scripts/image-root /base /binaries/*

FROM scratch AS built-base
COPY --from=build /base /

FROM scratch AS built-binaries
COPY --from=build /binaries /

FROM ${BINARIES} AS binaries

FROM ${BASE}
COPY --from=binaries /waypost /waypost-operator /usr/local/bin/
ENV PATH=/usr/local/bin:/usr/bin:/bin
USER 65532:65532
EXPOSE 3000 3001 3002
ENTRYPOINT ["waypost"]
