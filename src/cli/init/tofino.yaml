# This example watches the link between two Tofino switches:
#
#   in --> 128 [s1] 136 --A-------B--> 128 [s2] 136 --> out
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
# On a host, give `interface: eth0` in place of `port`.
taps:
  A: {switch: s1, port: 136, direction: egress}
  B: {switch: s2, port: 128, direction: ingress}
