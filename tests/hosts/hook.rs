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

/// A filter of system calls stands in for Linux 6.1: it refuses to list tcx programs as that does,
/// and kills a process that goes on to make any other eBPF call.
pub async fn a_kernel_without_tcx_is_given_no_program() {
    const PROG_QUERY: u32 = 16;
    let step = |code: u32, jf, k| libc::sock_filter {
        code: code as u16,
        jt: 0,
        jf,
        k,
    };
    let load = |at| step(libc::BPF_LD | libc::BPF_W | libc::BPF_ABS, 0, at);
    let skip_unless = |value, steps| step(libc::BPF_JMP | libc::BPF_JEQ, steps, value);
    let end = |verdict| step(libc::BPF_RET, 0, verdict);
    // `struct seccomp_data` has the call's number at 0, and its first argument at 16.
    let mut steps = [
        load(0),
        skip_unless(libc::SYS_bpf as u32, 4),
        load(16),
        skip_unless(PROG_QUERY, 1),
        end(libc::SECCOMP_RET_ERRNO | libc::EINVAL as u32),
        end(libc::SECCOMP_RET_KILL_PROCESS),
        end(libc::SECCOMP_RET_ALLOW),
    ];
    let filter = libc::sock_fprog {
        len: steps.len() as u16,
        filter: steps.as_mut_ptr(),
    };
    // SAFETY: the filter has as many steps as it says. It holds for this test's thread and its children.
    let result = unsafe {
        libc::prctl(
            libc::PR_SET_SECCOMP,
            libc::SECCOMP_MODE_FILTER,
            &raw const filter,
        )
    };
    assert_eq!(result, 0);

    let mut command = crate::support::dropsketch();
    command.arg("tap");
    let tap = Tap::by(command, &one_host(SKETCH, PAIR));
    for words in ["has no tcx hook, which came with Linux 6.6", "serving "] {
        assert!(tap.log.contains(words), "{}", tap.log);
    }
}
