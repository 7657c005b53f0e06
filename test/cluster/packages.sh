#!/bin/bash
# Installs the Debian packages of the test cluster. Where they are all there it leaves apt, and its lock, to others.
set -euo pipefail
packages=(buildah busybox-static conntrack containernetworking-plugins iproute2 iptables jq nftables redis-server runc)
installed=$(dpkg-query --show --showformat '${db:Status-Status}\n' "${packages[@]}" 2>/dev/null | grep -cx installed || true)
[ "$installed" = ${#packages[@]} ] && exit
apt-get update -qq
DEBIAN_FRONTEND=noninteractive apt-get install -y -qq "${packages[@]}" >/dev/null
