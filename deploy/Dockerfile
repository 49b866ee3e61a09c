# From the repository's root: docker build -f deploy/Dockerfile -t hornet:0.1.0 .
FROM rust:1.95-bookworm AS build
WORKDIR /src
COPY . .
RUN --mount=type=cache,target=/usr/local/cargo/registry --mount=type=cache,target=/src/target \
    cargo build --release --locked --bin hornet && cp target/release/hornet /hornet

FROM debian:bookworm-slim
RUN apt-get update && apt-get install --yes --no-install-recommends ca-certificates && rm -rf /var/lib/apt/lists/* \
    && install --directory --owner 10001 --group 10001 /state /spill
COPY --from=build /hornet /usr/local/bin/hornet
USER 10001:10001
ENV TMPDIR=/spill
ENTRYPOINT ["hornet"]
