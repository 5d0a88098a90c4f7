# bfrt.json is what p4c's Tofino back end writes for the switch.p4 of this config, with one table
# a line and without most of the tables whose names do not start with ds_.
# The tests replace the addresses.
target: tofino
families: [ipv4]
max_rules: 0
sketch: {d: 3, m: 26, k: 2}
epoch: 100ms
drain: 10ms
switches:
  s1: {address: "bfrt://127.0.0.1:1", forward: {4: 8, 260: 8}}
  s2: {address: "bfrt://127.0.0.1:2"}
taps:
  A: {switch: s1, port: 4, direction: ingress}
  B: {switch: s1, port: 260, direction: ingress}
  C: {switch: s2, port: 392, direction: ingress}
segments:
  core: {upstream: [A, B], downstream: [C]}
