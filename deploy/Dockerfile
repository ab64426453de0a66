# docker build --file deploy/Dockerfile --tag turnwise .
ARG BUILDER=rust:1.95-slim-bookworm
ARG BASE=gcr.io/distroless/cc-debian12

FROM $BUILDER AS build
RUN command -v cmake || (apt-get update && apt-get install -y --no-install-recommends cmake make g++)
ARG PROFILE=release
COPY . /src
# A server has no sound card, and without that feature the binary needs only the C library.
RUN cargo install --locked --path /src --profile "$PROFILE" --no-default-features --root /out \
    && /src/scripts/licences --no-default-features >/out/copyright && mkdir /out/empty

FROM $BASE
COPY --from=build /out/bin/turnwise /usr/local/bin/turnwise
COPY --from=build /out/copyright /usr/share/doc/turnwise/copyright
# A new volume takes its owner from the folder that it covers.
COPY --from=build --chown=65532:65532 /out/empty /var/lib/turnwise
COPY --from=build --chown=65532:65532 /out/empty /run/turnwise
USER 65532:65532
ENV TURNWISE_STATE_DIR=/var/lib/turnwise TURNWISE_KEY_DIR=/var/lib/turnwise/node TURNWISE_HTTP=127.0.0.1:8080
# Where the health check finds the port that is in use. It can be written even in a read-only container.
ENV TURNWISE_HTTP_FILE=/dev/shm/turnwise-http
EXPOSE 7400/udp 7400/tcp
HEALTHCHECK --interval=5s --start-period=30s CMD ["turnwise", "health"]
ENTRYPOINT ["turnwise"]
CMD ["coordinator"]
