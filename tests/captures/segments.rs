//! `decode -c` on running taps.

use dropsketch::config::Config;
use dropsketch::lab::Embedded;
use dropsketch::switch;

use crate::run::Folder;
use crate::samples::{packet, pcap, v4};

crate::tests![segments_are_fetched_together_or_alone];

/// Three switches in a line, at these addresses.
fn config([s1, s2, s3]: [String; 3]) -> String {
    format!(
        "sketch: {{d: 3, m: 26, k: 2}}
switches:
  s1: {{address: '{s1}'}}
  s2: {{address: '{s2}'}}
  s3: {{address: '{s3}'}}
taps:
  A: {{switch: s1, port: 1, direction: egress}}
  B: {{switch: s2, port: 1, direction: ingress}}
  C: {{switch: s3, port: 1, direction: ingress}}
segments:
  core: {{upstream: [A], downstream: [B]}}
  '=edge, 2': {{upstream: [B], downstream: [C]}}"
    )
}

fn segments_are_fetched_together_or_alone(folder: &Folder) {
    let runtime = tokio::runtime::Runtime::new().unwrap();
    let unbound = config([1, 2, 3].map(|port| format!("p4runtime://127.0.0.1:{port}")));
    let network = runtime
        .block_on(Embedded::start(Config::parse("test", &unbound).unwrap()))
        .unwrap();
    let addresses =
        ["s1", "s2", "s3"].map(|name| network.config().switches[name].address.to_string());
    folder.write("c.yaml", config(addresses));

    // Only the switches of the wanted segment have to be counting.
    let mut first_two = network.config().clone();
    first_two.switches.remove("s3");
    first_two.taps.remove("C");
    first_two.segments.retain(|name, _| name == "core");
    runtime.block_on(switch::deploy(&first_two, None)).unwrap();
    folder
        .run("decode -c c.yaml -f csv --segment core")
        .is_quiet()
        .lists([]);
    folder.run("decode -c c.yaml").refuses("s3");
    folder
        .run("decode -c c.yaml --segment cor")
        .refuses("its segments are: =edge, 2, core");

    runtime
        .block_on(switch::deploy(network.config(), None))
        .unwrap();
    for (flow, taps) in [(v4(0), "ABC"), (v4(1), "A"), (v4(2), "AB"), (v4(2), "AB")] {
        let mut frame = packet(flow);
        taps.chars()
            .for_each(|tap| network.pass(&tap.to_string(), &mut frame));
    }
    folder
        .run("decode -c c.yaml -f csv --segment core")
        .is_quiet()
        .lists([(v4(1), 1)]);
    assert_eq!(
        folder.run("decode -c c.yaml -f csv").is_quiet().out,
        "src,dst,proto,sport,dport,lost,segment\n\
         192.0.2.1,198.51.100.7,6,10002,443,2,\"'=edge, 2\"\n\
         192.0.2.1,198.51.100.7,17,10001,443,1,core\n"
    );

    // A fetched snapshot also decodes against a capture.
    folder.run("fetch -c c.yaml -o .").exits(0);
    folder.write("after", pcap([v4(0), v4(1), v4(2)]));
    folder
        .run("decode -f csv -u A.dsk -d after")
        .is_quiet()
        .lists([(v4(2), 1)]);
}
