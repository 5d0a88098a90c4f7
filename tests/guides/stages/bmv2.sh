# The guide makes all that it needs, but BMv2 keeps sockets in /tmp.
mkdir "$STAGE/tmp"
export TMPDIR=$STAGE/tmp
