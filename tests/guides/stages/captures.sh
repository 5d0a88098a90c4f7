# A client and a server.
. "$STAGES/network.sh"
host client 1
host server 2
