# What every stage has: a folder to work in, and the commands of a reader who may use sudo.
STAGE=$PWD
mkdir bin home
ln -s "$DROPSKETCH" bin/dropsketch
PATH=$STAGE/bin:$PATH
cd home

# Makes a command of this name from the script on stdin.
stand_in() {
    { echo '#!/bin/bash -e'; cat; } >"$STAGE/bin/$1"
    chmod +x "$STAGE/bin/$1"
}

stand_in sudo <<'END'
exec env "$@"
END
