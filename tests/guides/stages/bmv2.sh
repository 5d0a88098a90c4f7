# BMv2 keeps sockets and logs in /tmp, so it gets a /tmp of its own unless the test itself is there.
[[ " $STAGE $CHECKOUT $DROPSKETCH_TUTORIALS" == *" /tmp/"* ]] || mount -t tmpfs none /tmp
