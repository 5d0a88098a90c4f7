//! How the eBPF program gets onto its hook, shares it and leaves it.

use std::process::Command;

use aya::programs::{SchedClassifier, TcAttachType};
use dropsketch::codegen::Pipeline;
use dropsketch::flow::frame;
use dropsketch::switch::Switch;
use dropsketch::target::{Bank, Mode};

use crate::flow;
use crate::rig::{PAIR, Tap, one_host, plain_pair, run, wire};

const SKETCH: &str = "sketch: {d: 3, m: 26, k: 2}";

pub async fn other_programs_still_run_and_a_kill_leaves_nothing() {
    let attached = || SchedClassifier::query_tcx("near", TcAttachType::Egress).unwrap();
    let (mut first, client) = plain_pair().await;
    let second = Tap::of(&one_host(SKETCH, PAIR).replace("9559", "9560"), &[]);
    let marking = [second.entry("A", Mode::Mark(Bank::One))];
    let other = second.connect().await;
    other.write(&marking).await.unwrap();
    wire("near").send(&frame::build(&flow(0), b"data")).unwrap();
    assert_eq!(first.read(&client, "A", Bank::Zero).await.0.total(), 1);
    assert_eq!(second.read(&other, "A", Bank::One).await.0.total(), 1);
    assert_eq!(attached().1.len(), 2);
    first.wait_for("now runs before the tap");

    for (tap, left) in [(second, 1), (first, 0)] {
        tap.signal(libc::SIGKILL);
        assert_eq!(tap.finish().0, None);
        assert_eq!(attached().1.len(), left);
    }
    assert_eq!(run("nft list ruleset"), "");
    assert!(!run("tc qdisc show").contains("clsact"));
}

pub async fn a_reset_zeroes_the_kernels_banks() {
    let (tap, client) = plain_pair().await;
    let (near, bytes) = (wire("near"), frame::build(&flow(0), b"data"));
    near.send(&bytes).unwrap();
    assert_eq!(tap.read(&client, "A", Bank::Zero).await.0.total(), 1);
    near.send(&bytes).unwrap();
    client.load(&Pipeline::default()).await.unwrap();
    near.send(&bytes).unwrap();
    client.write(&[tap.entry("A", Mode::Plain)]).await.unwrap();
    assert!(tap.read(&client, "A", Bank::Zero).await.0.is_zero());
}

pub async fn capabilities_decide_how_it_counts() {
    for (capabilities, words) in [
        ("+bpf,+perfmon,+net_admin", "counting in the kernel"),
        (
            "+net_raw",
            "cannot count with eBPF: it needs root, or CAP_BPF",
        ),
        ("+net_raw,+bpf,+net_admin", "CAP_PERFMON"),
    ] {
        let mut command = Command::new("setpriv");
        command.arg(format!("--bounding-set=-all,{capabilities}"));
        command.args([env!("CARGO_BIN_EXE_dropsketch"), "tap"]);
        let tap = Tap::by(command, &one_host(SKETCH, PAIR));
        assert!(tap.log.contains(words), "{}", tap.log);
        let client = tap.connect().await;
        client.write(&[tap.entry("A", Mode::Plain)]).await.unwrap();
        wire("near").send(&frame::build(&flow(0), b"data")).unwrap();
        assert_eq!(tap.read(&client, "A", Bank::Zero).await.0.total(), 1);
    }
}
