#!/bin/sh
# Stands in for `apt-get install -y PACKAGE...` with no network: the packages must be installed
# already, and their services start, as they do on Debian.
set -e
shift 2
dpkg --status "$@" >/dev/null
for package; do
  case $package in
    bird2) systemctl start bird ;;
    nginx | prometheus-node-exporter) systemctl start "$package" ;;
  esac
done
