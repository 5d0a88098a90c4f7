# What passes the upstream taps should pass the downstream ones. The difference is the loss.
# Where other traffic joins or leaves between them, `match` picks what to count, and `except`
# what to leave out. `dropsketch check` finds such traffic, and writes the line for you.
segments:
  core:
    upstream: [A]
    downstream: [B]
    # match: [{src: 10.1.0.0/16, dst: 10.2.0.0/16, proto: tcp, dport: [443, 8000-8099]}]
    except: [link_local]
