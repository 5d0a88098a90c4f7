//! Public captures against the flows that tshark finds in them, and small inputs that trip tools.

use std::cmp::Reverse;
use std::path::Path;

use libtest_mimic::Trial;

use crate::run::{Run, piped};
use crate::support::{self, Need};

const CAPTURES: [&str; 29] = [
    "bigendian_sctp.pcap",
    "fragments_ipv4_ipv6_dns.pcap",
    "icmp_errors.pcapng",
    "ipv4_options.pcap",
    "ipv6_extension_headers.pcapng",
    "many_desktop_skype.pcap",
    "many_dns_udp_tcp.pcap",
    "many_web_tls_ipv4_ipv6.pcap",
    "mpls.pcap",
    "nanosecond_headers_only.pcap",
    "null_loopback.pcap",
    "pcapng_sections_interfaces.pcapng",
    "qinq_8021ad.pcapng",
    "raw_ip.pcap",
    "sll2.pcap",
    "sll_snap128_gzip.pcap.gz",
    "vlan_8021q.pcap",
    "vxlan.pcap",
    "links/arista.pcap",
    "links/fabricpath.pcap",
    "links/hdlc.pcap",
    "links/nflog.pcap",
    "links/pbb.pcap",
    "links/pktap.pcap",
    "links/ppp_mpls.pcap",
    "links/pppoe.pcap",
    "links/radiotap.pcap",
    "links/snap.pcap",
    "links/vntag.pcap",
];

pub fn tests() -> Vec<Trial> {
    let test = |name| {
        support::test(format!("shared/{name}"), &[Need::Shared], move || {
            equals_its_flows(name)
        })
    };
    let inputs = support::test("shared/inputs", &[Need::Shared], inputs);
    CAPTURES.into_iter().map(test).chain([inputs]).collect()
}

fn decode(folder: &Path, args: &str, stdin: &[u8]) -> Run {
    let mut command = support::dropsketch();
    command
        .current_dir(folder)
        .args(["decode", "--format", "csv"])
        .args(args.split(' '));
    command
        .stdout(std::process::Stdio::piped())
        .stderr(std::process::Stdio::piped());
    piped(command, stdin)
}

fn equals_its_flows(name: &str) {
    let folder = support::shared().join("captures");
    let stem = name.split('.').next().unwrap();
    let truth = std::fs::read_to_string(folder.join(format!("{stem}.flows.csv"))).unwrap();
    let mut expected: Vec<_> = truth.lines().skip(1).collect();
    expected.sort_by_key(|row| Reverse(row.rsplit(',').next().unwrap().parse::<u64>().unwrap()));
    expected.insert(0, "src,dst,proto,sport,dport,lost");

    let from_file = decode(&folder, &format!("--upstream {name}"), b"");
    assert_eq!(from_file.exits(0).out.lines().collect::<Vec<_>>(), expected);
    let from_pipe = decode(
        &folder,
        "--upstream -",
        &std::fs::read(folder.join(name)).unwrap(),
    );
    assert_eq!(from_pipe.exits(0).out, from_file.out);
}

fn inputs() {
    let folder = support::shared().join("inputs");
    let decode = |args| decode(&folder, args, b"");
    let (src, dst) = ([192, 0, 2, 1].into(), [198, 51, 100, 7].into());
    let udp = dropsketch::flow::Flow {
        src,
        dst,
        proto: 17,
        sport: 5353,
        dport: 53,
    };
    decode("--upstream above_snaplen.pcap")
        .is_quiet()
        .lists([(udp, 2)]);
    decode("--upstream ends_mid_record.pcap")
        .exits(0)
        .says("truncated")
        .lists([(udp, 2)]);
    decode("--upstream offload_up.pcap --downstream offload_down.pcap")
        .says("segmentation offload")
        .never_says("swapped");
    decode("--upstream repeats_up.pcap --downstream repeats_down.pcap")
        .is_quiet()
        .lists([(udp, 2)]);
    decode("--upstream repeats_down.pcap --downstream repeats_up.pcap")
        .exits(0)
        .says("swapped")
        .lists([(udp, -2)]);
}
