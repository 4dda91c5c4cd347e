# From the top of the checkout: docker build -f docker/Dockerfile -t beampilot .
# The image holds the binary and no Postgres: give it a DATABASE_URL.

FROM rust:1.95-slim-bookworm AS build
WORKDIR /source
COPY . .
RUN cargo build --release --locked --bin beampilot && strip target/release/beampilot

FROM debian:bookworm-slim
COPY --from=build /source/target/release/beampilot /usr/local/bin/
# The public authorities, for a database URL with sslrootcert=system.
COPY --from=build /etc/ssl/certs/ca-certificates.crt /etc/ssl/certs/
COPY LICENSE /usr/share/doc/beampilot/
USER 10001:10001
# Away from loopback every request needs a token. A worker answers its probes on the same port as a server.
ENV BEAMPILOT_LISTEN=0.0.0.0:8321 BEAMPILOT_MONITOR_LISTEN=0.0.0.0:8321 BEAMPILOT_LOG_FORMAT=json
EXPOSE 8321
# bash can open a socket, which spares the image an HTTP client.
HEALTHCHECK --interval=10s --timeout=5s --start-period=60s \
    CMD ["bash", "-c", "exec 3<>/dev/tcp/127.0.0.1/8321 && printf 'GET /readyz HTTP/1.0\\r\\n\\r\\n' >&3 && read -r _ status _ <&3 && [ \"$status\" = 200 ]"]
ENTRYPOINT ["beampilot"]
CMD ["serve"]
