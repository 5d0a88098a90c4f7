//! Interfaces whose hooks see other packets than the wire has, or whose queues mind the colour.

use std::fs::File;
use std::io::{Read, Write};
use std::os::fd::AsRawFd;
use std::process::Command;

use dropsketch::flow::{Flow, frame};
use serde_json::Value;
use tempfile::TempDir;

use crate::checking::{Checked, SETTINGS, Steady};
use crate::fleet::Fleet;
use crate::flow;
use crate::namespaces::Namespace;
use crate::rig::{Tap, one_host, run, wire};
use crate::support::commands::Running;
use crate::support::dropsketch;

/// A tap with one segment `s`, from the egress of `near` to the ingress of another interface.
struct Way {
    tap: Tap,
    folder: TempDir,
}

impl Way {
    fn to(interface: &str, settings: &str) -> Self {
        let taps = format!(
            "A: {{switch: h, interface: near, direction: egress}}, \
             B: {{switch: h, interface: {interface}, direction: ingress}}"
        );
        let segment = "segments: {s: {upstream: A, downstream: B, except: link_local}}";
        let yaml = one_host(&format!("{SETTINGS}{settings}\n{segment}"), &taps);
        let folder = TempDir::new().unwrap();
        std::fs::write(folder.path().join("net.yaml"), &yaml).unwrap();
        let tap = Tap::of(&yaml, &["--nftables"]);
        Self { tap, folder }
    }

    fn command(&self, words: &str) -> Command {
        let mut command = dropsketch();
        command
            .args(words.split(' '))
            .args(["--format", "json", "-c"]);
        command.arg(self.folder.path().join("net.yaml"));
        command
    }

    fn check(&self) -> Checked {
        Checked::by(&mut self.command("check"))
    }

    fn watch(&self) -> Running {
        Running::start(&mut self.command("watch --no-state"))
    }
}

/// The reports of `watch`, up to the fourth in `state`.
fn reports_until(watch: &mut Running, state: &str) -> Vec<Value> {
    let mut left = 4;
    let mut records = watch.records_until(|record| {
        left -= u32::from(record["type"] == "report" && record["state"] == state);
        left == 0
    });
    records.retain(|record| record["type"] == "report");
    records
}

#[track_caller]
fn assert_lists_nothing<'a>(reports: impl IntoIterator<Item = &'a Value>) {
    for report in reports {
        let is_empty = report["flows"].as_array().unwrap().is_empty();
        assert!(is_empty && report["lost_packets"] == 0, "{report}");
    }
}

fn ok(reports: &[Value]) -> impl Iterator<Item = &Value> {
    reports.iter().filter(|report| report["state"] == "ok")
}

/// Frames of an IPv4 and an IPv6 flow, out of `near`. A full queue may refuse them.
fn steady_frames() -> Steady {
    let near = wire("near");
    let frames = [0, 1].map(|number| frame::build(&flow(number), &[0; 100]));
    Steady::repeat(move || frames.iter().for_each(|frame| drop(near.send(frame))))
}

/// A new `tun0` or `tap0`, as `kind` says. What is written to the file arrives on it.
pub fn virtual_link(kind: i32) -> File {
    let file = File::options().read(true).write(true).open("/dev/net/tun");
    let file = file.unwrap();
    // SAFETY: zero is valid for every field of the request, and TUNSETIFF takes one.
    unsafe {
        let mut request: libc::ifreq = std::mem::zeroed();
        request.ifr_ifru.ifru_flags = (kind | libc::IFF_NO_PI) as i16;
        assert_eq!(
            libc::ioctl(file.as_raw_fd(), libc::TUNSETIFF, &raw mut request),
            0
        );
    }
    let name = if kind == libc::IFF_TAP {
        "tap0"
    } else {
        "tun0"
    };
    run(&format!("ip link set {name} addrgenmode none up"));
    file
}

fn redirect(from: &str, to: &str) {
    run(&format!(
        "tc filter add dev {from} u32 match u32 0 0 action mirred {to}"
    ));
}

/// Hyper-V's driver joins segments like this.
pub async fn segments_that_are_joined_unannounced_are_missed_and_not_lost() {
    run("ethtool -K near tso off");
    let mut card = virtual_link(libc::IFF_TAP);
    run("ethtool -K tap0 gro off");
    let way = Way::to("tap0", "");
    let (near, far) = (wire("near"), wire("far"));
    let tcp = |bytes| {
        frame::build(
            &Flow {
                proto: 6,
                ..flow(0)
            },
            &vec![0; bytes],
        )
    };
    let _traffic = Steady::repeat(move || {
        let segments = [(); 4].map(|()| {
            let mut segment = tcp(1400);
            near.send(&segment).unwrap();
            (&far).read_exact(&mut segment).unwrap();
            segment
        });
        // Only segments of one colour can be joined.
        for alike in segments.chunk_by(|one, other| one[15] == other[15]) {
            let mut joined = tcp(1400 * alike.len());
            joined[15] = alike[0][15];
            card.write_all(&joined).unwrap();
        }
    });
    way.check()
        .finds("s", &["offloads: ", "`ethtool -K tap0 ", "lro off`"]);
    assert_lists_nothing(&reports_until(&mut way.watch(), "tap_drops"));
}

pub async fn a_packet_that_an_ifb_device_hands_back_counts_once() {
    for line in [
        "ip link add ifb0 up type ifb",
        "ip link add ifb1 up type ifb",
        "tc qdisc add dev near clsact",
        "tc qdisc add dev far clsact",
        "ethtool -K near tso off",
    ] {
        run(line);
    }
    redirect("near egress", "egress redirect dev ifb0");
    redirect("far ingress", "egress redirect dev ifb1");
    let (way, _traffic) = (Way::to("far", ""), steady_frames());
    let checked = way.check();
    checked.believes("s");
    assert!(!checked.remarks("s", "note").concat().contains("lost"));
    let mut watch = way.watch();
    let reports = reports_until(&mut watch, "ok");
    assert_lists_nothing(&reports);
    assert!(reports.iter().any(|report| report["packets"] != 0));

    // A redirect that comes later, and under a queue, is found too.
    run("ip link add ifb2 up type ifb");
    run("tc qdisc add dev near root handle 1: htb");
    run("tc filter delete dev near egress");
    redirect("near parent 1:", "egress redirect dev ifb2");
    for _ in 0..3 {
        assert_lists_nothing(ok(&reports_until(&mut watch, "ok")));
    }
}

pub async fn a_redirect_by_a_filter_is_missed_and_not_lost() {
    let _tunnel = virtual_link(libc::IFF_TUN);
    let (way, _traffic) = (Way::to("far", ""), steady_frames());
    let mut watch = way.watch();
    assert_lists_nothing(&reports_until(&mut watch, "ok"));
    run("tc qdisc add dev near clsact");
    redirect("near egress protocol ip", "egress redirect dev tun0");
    assert_lists_nothing(ok(&reports_until(&mut watch, "tap_drops")));
    assert_lists_nothing(&reports_until(&mut watch, "tap_drops"));
    drop(watch);
    let words = [
        "on host h, a tc filter on near redirects",
        "tap tun0 in place of near",
    ];
    way.check().finds("s", &words);

    run("tc filter delete dev near egress");
    way.check().believes("s");
}

/// Puts a program last on the tcx egress hook of `near`, which redirects every packet `to` another
/// interface or else hands it on.
fn attach_program(to: Option<&std::ffi::CStr>) {
    const PROG_LOAD: i32 = 5;
    const PROG_ATTACH: i32 = 8;
    const SCHED_CLS: u64 = 3;
    const TCX_EGRESS: u64 = 47;
    // SAFETY: the names are C strings.
    let index = |name: &std::ffi::CStr| u64::from(unsafe { libc::if_nametoindex(name.as_ptr()) });
    let set = |register: u64, value: u64| 0xb7 | register << 8 | value << 32;
    let (call_redirect, exit) = (0x85 | 23 << 32, 0x95);
    let code = match to {
        Some(to) => vec![set(1, index(to)), set(2, 0), call_redirect, exit],
        None => vec![set(0, u32::MAX.into()), exit],
    };
    let bpf = |command: i32, words: [u64; 3]| {
        // SAFETY: the argument has the size that is given, and its pointers outlive the call.
        let result = unsafe { libc::syscall(libc::SYS_bpf, command, &raw const words, 24) };
        u64::try_from(result).unwrap_or_else(|_| panic!("{}", std::io::Error::last_os_error()))
    };
    let (size, licence) = (code.len() as u64, c"Apache-2.0".as_ptr() as u64);
    let program = bpf(
        PROG_LOAD,
        [SCHED_CLS | size << 32, code.as_ptr() as u64, licence],
    );
    bpf(PROG_ATTACH, [index(c"near") | program << 32, TCX_EGRESS, 0]);
}

/// Cilium redirects to WireGuard like this.
pub async fn a_redirect_by_a_program_is_found_and_a_full_queue_is_not_taken_for_one() {
    run("ip link add name other up type veth peer name end");
    run("ip link set end up");
    run("tc qdisc add dev near root tbf rate 100kbit burst 2k limit 400");
    attach_program(None);
    let (mut way, _traffic) = (Way::to("far", ""), steady_frames());
    let (mut watch, start) = (way.watch(), std::time::Instant::now());
    // That is long enough for the counters to be compared several times.
    while start.elapsed().as_secs() < 8 {
        let reports = reports_until(&mut watch, "ok");
        assert!(reports.iter().all(|report| report["state"] != "tap_drops"));
    }
    drop(watch);

    attach_program(Some(c"other"));
    way.tap.wait_for("redirects or drops leaving packets");
    way.check()
        .finds("s", &["an eBPF program", "--packet-socket"]);
    assert_lists_nothing(&reports_until(&mut way.watch(), "tap_drops"));
}

/// A packet that is redirected into a tun device keeps its Ethernet header, as on an xfrm interface.
pub async fn an_ethernet_header_on_a_link_that_has_none_is_skipped() {
    let _tunnel = virtual_link(libc::IFF_TUN);
    run("ethtool -K near tso off");
    run("ethtool -K tun0 gro off");
    run("tc qdisc add dev far clsact");
    redirect("far ingress", "ingress redirect dev tun0");
    let (way, _traffic) = (Way::to("tun0", ""), steady_frames());
    way.check().believes("s");
    let reports = reports_until(&mut way.watch(), "ok");
    assert_lists_nothing(&reports);
    assert!(reports.iter().any(|report| report["packets"] != 0));
}

fn works(lines: &[&str]) -> bool {
    let place = Namespace::new();
    place.is_ok_and(|place| lines.iter().all(|line| place.run(line, "").is_ok()))
}

const KEY: &str = "proto esp spi 1 mode tunnel if_id 7 enc aes 0x000102030405060708090a0b0c0d0e0f";

pub fn has_xfrm_interfaces() -> bool {
    let state = format!("ip xfrm state add src 10.1.0.2 dst 10.2.0.2 {KEY}");
    works(&["ip link add xfrm0 type xfrm dev lo if_id 7", &state])
}

pub fn an_xfrm_interface_counts_and_clears() {
    let host = |n| {
        format!("{{address: 'p4runtime://10.{n}.0.2:9559', interface: xfrm0, owns: 172.16.0.{n}}}")
    };
    let config = format!("{SETTINGS}hosts: {{a: {}, b: {}}}", host(1), host(2));
    let fleet = Fleet::new(2, |_| config);
    let [a, b] = &fleet.network.hosts[..] else {
        unreachable!()
    };
    let ends = "src 10.1.0.2 dst 10.2.0.2";
    let _taps = [(a, 1, "out"), (b, 2, "in")].map(|(host, n, way)| {
        let lines = format!(
            "link add xfrm0 type xfrm dev eth0 if_id 7\nlink set xfrm0 up
             address add 172.16.0.{n}/24 dev xfrm0\nxfrm state add {ends} {KEY}
             xfrm policy add dst 172.16.0.2 dir {way} if_id 7 tmpl {ends} proto esp mode tunnel\n"
        );
        host.run("ip -batch -", &lines).unwrap();
        fleet.tap(host)
    });
    let _traffic = Steady::udp((a, "172.16.0.1"), (b, "172.16.0.2:7000"), 9);
    let checked = a.within(|| Ok(Checked::by(&mut fleet.command("check --format json"))));
    let checked = checked.unwrap();
    checked.believes("a->b");
    assert!(!checked.remarks("a->b", "note").concat().contains("lost"));
    // A colour that was cleared at the wrong place would have spoilt the header.
    let counters = b.run("cat /proc/thread-self/net/snmp", "").unwrap();
    let ip = counters.lines().nth(1).unwrap();
    assert_eq!(ip.split(' ').nth(4), Some("0"), "InHdrErrors in {counters}");
}

/// Checks that the tap and `check` have these `words` for the usual colour, and not for their fix.
fn assert_colour_is_minded(words: &str) {
    run("ethtool -K near tso off");
    let _traffic = steady_frames();
    for (settings, is_minded) in [("", true), ("colour: {dscp_bit: 1}", false)] {
        let way = Way::to("far", settings);
        let checked = way.check();
        checked.believes("s");
        for said in [&checked.remarks("s", "note").concat(), &way.tap.log] {
            let is_said = said.contains(words) && said.contains("`colour: {dscp_bit: 1}`");
            assert_eq!(is_said, is_minded, "{said}");
        }
    }
}

pub fn has_cake() -> bool {
    works(&["tc qdisc add dev lo root cake"])
}

pub async fn cake_gets_a_warning() {
    run("tc qdisc add dev near root cake");
    assert_colour_is_minded("cake on near sorts packets by their DSCP");
    run("tc qdisc replace dev near root cake besteffort");
    assert!(!Way::to("far", "").tap.log.contains("cake"));
}

/// `near` only poses as Wi-Fi, in a `/sys/class/net` that no other thread sees.
pub async fn wifi_gets_a_warning() {
    // SAFETY: the call takes only an integer.
    assert_eq!(unsafe { libc::unshare(libc::CLONE_NEWNS) }, 0);
    run("mount --make-rprivate /");
    run("mount -t tmpfs none /sys/class/net");
    std::fs::create_dir_all("/sys/class/net/near/phy80211").unwrap();
    assert_colour_is_minded("Wi-Fi on near");
}
