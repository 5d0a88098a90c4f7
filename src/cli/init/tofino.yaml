# This example watches one Tofino switch and the link from it to the next:
#
#   in --A--> 136 [s1] 144 -------B--> 136 [s2] 144 --> out
#
# Use bfrt:// for BF Runtime, and p4runtime:// for a host that runs `dropsketch tap`. Stratum takes
# p4runtime:// too, with `device_id: 1` and `layout: standard`.
# `forward` maps ingress to egress ports in the generated switch.p4; leave it out when
# dropsketch.p4 is part of your own program.
switches:
  s1:
    address: bfrt://s1.example:50052
    forward: {136: 144, 144: 136}
  s2:
    address: bfrt://s2.example:50052
    forward: {136: 144, 144: 136}

# A tap counts one direction of one device port: the D_P column of `pm show`.
# Taps in both directions take twice the stateful ALUs, so these are both ingress.
# On a host, give `interface: eth0` in place of `port`.
taps:
  A: {switch: s1, port: 136, direction: ingress}
  B: {switch: s2, port: 136, direction: ingress}
