# Two hosts, each behind a bridge, and a router that drops. tcpdump runs on both hosts.
# It runs in a network and mount namespace of its own, which is the router's.
set -eu
variant=$1
mount -t tmpfs none /run
sysctl -qw net.ipv4.ip_forward=1 net.ipv6.conf.all.forwarding=1 net.ipv6.conf.default.accept_dad=0

n=0
for host in a b; do
    n=$((n + 1))
    on="ip netns exec $host"
    ip netns add $host
    $on sysctl -qw net.ipv6.conf.default.accept_dad=0
    ip link add to-$host up type veth peer name eth0 netns $host
    ip addr add 10.0.$n.1/24 dev to-$host
    ip addr add fd00:$n::1/64 dev to-$host
    $on ip link set eth0 up
    device=eth0
    if [ "$variant" != default_offloads ]; then
        device=br0
        $on ip link add br0 up type bridge mcast_snooping 0
        $on ip link set eth0 master br0
    fi
    if [ "$variant" = segments_on_the_wire ]; then
        # As with a real card: the host sends and receives large packets, and the router sees none.
        $on ethtool -K eth0 tso off gso off gro on >/dev/null
        ethtool -K to-$host tso off gso off gro off >/dev/null
        $on ethtool -K br0 tso on >/dev/null
    fi
    $on ip addr add 10.0.$n.2/24 dev $device
    $on ip addr add fd00:$n::2/64 dev $device
    $on ip route add default via 10.0.$n.1
    $on ip route add default via fd00:$n::1
    [ "$variant" = any_on_a_bridge ] && device=any
    $on tcpdump -i $device -Z root -B 65536 -s 160 -U -w $host.pcap 2>$host.log &
    captures="${captures:-} $!"
    until grep -qs listening $host.log; do kill -0 $!; sleep 0.1; done
done
trap 'kill $captures 2>/dev/null || true' EXIT

nft -f - <<'RULES'
table inet t {
    set ipv4 { typeof ip saddr . ip daddr . meta l4proto . th sport . th dport; flags dynamic; counter; }
    set ipv6 { typeof ip6 saddr . ip6 daddr . meta l4proto . th sport . th dport; flags dynamic; counter; }
    chain lose {
        update @ipv4 { ip saddr . ip daddr . meta l4proto . th sport . th dport }
        update @ipv6 { ip6 saddr . ip6 daddr . meta l4proto . th sport . th dport }
        drop
    }
    chain forward {
        type filter hook forward priority 0;
        meta l4proto { tcp, udp } numgen inc mod 41 == 20 jump lose
    }
}
RULES
ip netns exec b python3 traffic.py serve &
server=$!
ip netns exec a python3 traffic.py talk
wait $server
nft flush chain inet t forward
ip netns exec a python3 traffic.py finish
for host in a b; do
    until grep -qa "the last packet" $host.pcap; do sleep 0.1; done
done
kill -INT $captures
wait
nft -j list table inet t
