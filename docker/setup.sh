#!/bin/sh
# Makes what a first start needs: the certificate, and accounts with random passwords. It keeps what exists.
set -eu

new_account() {  # name, role, file for the password
    [ -s "$3" ] && return
    python -c 'import secrets; print(secrets.token_urlsafe(18))' > "$3.new"
    microgrid-gateway users add site.toml "$1" --role "$2" < "$3.new"
    mv "$3.new" "$3"
}

[ -n "$(ls -A certs)" ] || microgrid-gateway certs create site.toml --host gateway
# Prometheus runs as another user, and is the only other container with this volume.
new_account prometheus viewer scrape/password
umask 077
new_account operator operator data/operator-password
