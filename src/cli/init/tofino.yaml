# This example watches one Tofino switch and the link from it to the next:
#
#   in --A--> 128 [s1] 136 -------B--> 128 [s2] 136 --> out
#
# Use bfrt:// for BF Runtime, and p4runtime:// for Stratum or a host that runs `dropsketch tap`.
# `forward` maps ingress to egress ports in the generated switch.p4; leave it out when
# dropsketch.p4 is part of your own program.
switches:
  s1:
    address: bfrt://s1.example:50052
    forward: {128: 136, 136: 128}
  s2:
    address: bfrt://s2.example:50052
    forward: {128: 136, 136: 128}

# A tap counts one direction of one device port: the D_P column of `pm show`.
# Taps in both directions take twice the stateful ALUs, so these are both ingress.
# On a host, give `interface: eth0` in place of `port`.
taps:
  A: {switch: s1, port: 128, direction: ingress}
  B: {switch: s2, port: 128, direction: ingress}
