# Linux hosts around a router, which is this shell's own network namespace.
# A guide installs files and services, so each host also needs mounts of its own. The namespaces
# that the other tests build have only a network.
mount -t tmpfs none /run
sysctl -qw net.ipv4.ip_forward=1

# Makes the host $1 with the address 10.$2.0.2, and with /etc and /usr/local/bin of its own.
host() {
    ip netns add $1
    ip link add to-$1 up type veth peer name eth0 netns $1
    ip addr add 10.$2.0.1/24 dev to-$1
    ip -n $1 addr add 10.$2.0.2/24 dev eth0
    ip -n $1 link set lo up
    ip netns exec $1 sysctl -qw net.ipv4.ping_group_range="0 0"
    ip -n $1 link set eth0 up
    ip -n $1 route add default via 10.$2.0.1
    mkdir -p "$STAGE/$1" /run/$1/{etc,work,bin}
    mkfifo /run/$1/ready
    nsenter --net=/run/netns/$1 unshare --mount bash -ec "
        mount -t overlay none -o lowerdir=/etc,upperdir=/run/$1/etc,workdir=/run/$1/work /etc
        mount --bind /run/$1/bin /usr/local/bin
        echo \$\$ >/run/$1/ready
        exec sleep infinity" &
    cat /run/$1/ready >/run/$1/pid
}

# Runs the command $2 on the host $1.
on() {
    nsenter --target "$(cat /run/$1/pid)" --net --mount bash -ec "cd \"\$STAGE/$1\"; $2"
}
export -f on
export STAGE

# Has the router drop every $1th packet that fits the nftables match $2.
drop_every() {
    nft "table inet fault { chain forward { type filter hook forward priority 0; $2 numgen inc mod $1 == 0 drop; }; }"
}
