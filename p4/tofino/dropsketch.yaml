target: tofino
families: [ipv4]
sketch: {layout: compact, d: 3, m: 79}
