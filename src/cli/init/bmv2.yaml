# This example watches the link between two BMv2 switches:
#
#   in --> 1 [s1] 2 --A-------B--> 1 [s2] 2 --> out
#
# Use p4runtime:// for simple_switch_grpc and for a host that runs `dropsketch tap`, and
# thrift:// for simple_switch. `forward` maps ingress to egress ports in the generated switch.p4;
# leave it out when dropsketch.p4 is part of your own program.
switches:
  s1:
    address: p4runtime://127.0.0.1:9559
    device_id: 1
    forward: {1: 2, 2: 1}
  s2:
    address: p4runtime://127.0.0.1:9560
    device_id: 2
    forward: {1: 2, 2: 1}

# Start simple_switch_grpc with `-- --cpu-port 255`: registers are read through that port.
cpu_port: 255

# A tap counts one direction of one port. On a host, give `interface: eth0` in place of `port`.
taps:
  A: {switch: s1, port: 2, direction: egress}
  B: {switch: s2, port: 1, direction: ingress}
