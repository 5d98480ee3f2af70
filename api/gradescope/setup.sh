#!/usr/bin/env bash
# Gradescope runs this once, as root, while it builds the autograder's image. It installs the tools,
# Node and xv6farm. Set NODEJS_ORG_MIRROR below to take Node from elsewhere.
set -euo pipefail
umask 022
source=/autograder/source
home=/opt/xv6farm

if ! command -v apt-get >/dev/null; then
  echo 'xv6farm: this image has no apt-get. Choose Ubuntu 22.04 or later as the base image.' >&2
  exit 1
fi
export DEBIAN_FRONTEND=noninteractive
apt-get update
apt-get install -y --no-install-recommends \
  make gcc libc6-dev binutils gdb perl util-linux procps patch git libarchive-tools \
  expect gawk python3 python-is-python3 python3-pexpect curl ca-certificates

mkdir -p $home/node $source/course
tar -xzf $source/xv6farm.tgz -C $home --no-same-owner
tar -xzf $source/course.tgz -C $source/course --no-same-owner
# Submissions run Node and use xv6farm's headers, but must not see its reference kernel.
chmod -R u=rwX,go=rX $home
[ ! -d $home/xv6 ] || chmod 700 $home/xv6

# Ubuntu's own Node is too old.
case $(uname -m) in
  aarch64) platform=linux-arm64 ;;
  *) platform=linux-x64 ;;
esac
release=${NODEJS_ORG_MIRROR:-https://nodejs.org/dist}/latest-v22.x
cd $home/node
curl -fsSL --retry 3 "$release/SHASUMS256.txt" | grep -- "-$platform\.tar\.gz\$" >checksum
read -r _ file <checksum
curl -fsSL --retry 3 -O "$release/$file"
sha256sum --check checksum
tar -xzf "$file" --strip-components=1 --no-same-owner
rm "$file" checksum
$home/node/bin/node $home/dist/cli/main.js --version

if [ -f $source/course/setup.sh ]; then
  cd $source
  bash course/setup.sh
fi
